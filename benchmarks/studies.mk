# Every study of docs/benchmarks.md, as `make benchmarks` runs it. Each writes results/NAME.txt.
# A run that was interrupted goes on with the replications that are missing.
DATA ?= ../shared/data

study.markets = many_markets --draws 250 --seed 11
study.markets-with-costs = many_markets --draws 250 --seed 11 --costs
study.many-markets = many_markets --draws 250 --seed 11 --markets 2000 --replications 1
study.large-markets = many_markets --draws 250 --seed 11 --markets 10 --prices 300 --tidy --replications 2
study.few-search = many_markets --draws 250 --seed 11 --designs 2013 --tidy --firms 35 --widest 40
study.accuracy = accuracy
study.battery = battery $(DATA) --cores 1 --seeds 2
study.battery-others = battery $(DATA) --cores 1 --seeds 1 --files petrol_brazil_panel \
	"petrol_brazil_panel with costs" coffee_poland gpu_listings graphics_cards_daily
study.recorded-margin = recorded_margin $(DATA)/petrol_brazil.csv $(DATA)/petrol_brazil_panel.csv --draws 600
study.hidden-costs = hidden_costs $(DATA)/petrol_brazil.csv
study.evidence = evidence
study.brands = brands $(DATA)
study.sticky = sticky
study.sweep = sweep --seed 403 --replications 20
study.policy = policy
study.calibration = calibration
study.supplement = supplement --replications 50 --bootstraps 30
study.clearinghouse = clearinghouse
study.private-cost = private_cost_error
study.private-cost-figures = private_cost_figures
study.dynamic = dynamic_error
study.selection-bias = selection_bias
study.gradient-speed = gradient_speed
study.sampling-speed = sampling_speed
study.startup = startup

STUDIES = $(sort $(patsubst study.%,%,$(filter study.%,$(.VARIABLES))))

benchmarks/results/%.txt: $(shell find bayessearch benchmarks -name '*.py') | $(VENV)/.installed-benchmark
	mkdir -p $(@D)
	$(BIN)/python -m benchmarks.$(study.$*) > $@.part
	mv $@.part $@
