PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-all lint docs notebooks benchmarks

demo: $(VENV)/.installed
	$(BIN)/bayessearch demo --out demo-output --overwrite

test: $(VENV)/.installed-test
	$(PYTEST) -m "not slow" $(ARGS)

test-all: $(VENV)/.installed-test
	$(PYTEST) $(ARGS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/sphinx-build -q -W --keep-going -E -c docs -d build/doctrees . build/site
	cp build/site/README.html build/site/index.html

# The case study reads its prices from the folder in BRAZIL_FUEL. Warnings would store local paths.
notebooks: $(VENV)/.installed-docs
	PYTHONWARNINGS=ignore $(BIN)/jupyter execute --inplace $(or $(ARGS),notebooks/*.ipynb)

include benchmarks/studies.mk

benchmarks: $(patsubst %,benchmarks/results/%.txt,$(or $(ARGS),$(STUDIES)))

.PRECIOUS: $(VENV)/.installed-%

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[$*]"
	touch $@
