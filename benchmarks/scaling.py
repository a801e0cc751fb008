"""The time and memory of a gradient when the data grow tenfold."""

import argparse
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import bayessearch as bs
from bayessearch.sampling.compiled import CompiledModel
from benchmarks.common import seconds_a_call


def clearinghouse(factor):
    data = bs.clearinghouse.simulate(dates=1591 * factor, seed=1)[0]
    return bs.Clearinghouse(data, click_fee=0.2, max_firms=15)


def dynamic(factor):
    data = bs.dynamic.simulate(periods=48 * factor, seed=1)[0]
    return bs.DynamicSearch(data, firms=15, policy="decreasing")


def markets(factor):
    return bs.NonsequentialSearch(
        bs.nonsequential.simulate(valuation=np.linspace(90, 450, 10 * factor), seed=1)[0]
    )


def prices(factor):
    return bs.NonsequentialSearch(
        bs.nonsequential.simulate(prices=35 * factor, seed=1)[0], firms=35
    )


def panel(factor):
    design = {"premium_sd": 10, "keep_price": 0.4, "keep_place": 0.3, "cost_sd": 0.2}
    data = bs.nonsequential.simulate(
        valuation=np.linspace(500, 700, 10),
        marginal_cost=400,
        periods=20 * factor,
        **design,
        seed=1,
    )[0]
    return bs.NonsequentialSearch(data, panel=True)


def gradient_bytes(model):
    """The data that a gradient holds, and the most that it allocates."""
    tracemalloc.start()
    model(model.start)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak + sum(argument.nbytes for argument in model._arguments)


if __name__ == "__main__":
    names = {
        "clearinghouse dates": clearinghouse,
        "dynamic periods": dynamic,
        "nonsequential markets": markets,
        "nonsequential prices": prices,
        "panel periods": panel,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*names], default=[*names])
    for name in parser.parse_args().only:
        make = names[name]
        models = [CompiledModel(make(factor).graph) for factor in (1, 10)]
        with threadpool_limits(1):
            small, large = seconds_a_call(
                [lambda _, model=model: model(model.start) for model in models],
                range(30),
            )
        memory = gradient_bytes(models[1]) / gradient_bytes(models[0])
        print(f"Ten times the {name}: {large / small:.1f} times the time, {memory:.1f} the memory")
