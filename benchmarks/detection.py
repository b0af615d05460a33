"""Time and memory of detection as a model grows: python benchmarks/detection.py [NONZEROS ...]

The time is that of the processor. The memory is the peak of what detection allocates, traced in a
second run because tracing is slow. The last column is the time of Pyomo's `generate_standard_repn`.
"""

import argparse
import math
import time
import tracemalloc

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn

from pyomo_revconvex.detect import detect
from pyomo_revconvex.run import Clock, Settings

ROW_LENGTH = 20
RANK = 4


def with_variables(count):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(count), bounds=(0, 1))
    return model, list(model.x.values())


def form(variables, random):
    weights = random.uniform(1, 2, len(variables)).tolist()
    return sum(weight * variable for weight, variable in zip(weights, variables, strict=True))


def sparse_rows(nonzeros, random):
    """Many short linear rows under a concave cost of low rank."""
    model, x = with_variables(nonzeros // 10)
    model.rows = pyo.ConstraintList()
    for _ in range(nonzeros // ROW_LENGTH):
        columns = random.choice(len(x), ROW_LENGTH, replace=False)
        model.rows.add(form([x[column] for column in columns], random) >= 1)
    model.cost = pyo.Objective(expr=sum(pyo.sqrt(form(x[k::RANK], random)) for k in range(RANK)))
    return model


def wide_forms(nonzeros, random):
    """A concave quadratic of a few forms, each over all the variables."""
    model, x = with_variables(nonzeros // RANK)
    model.cost = pyo.Objective(expr=-sum(form(x, random) ** 2 for _ in range(RANK)))
    return model


def dense_quadratic(nonzeros, random):
    """A convex quadratic with a full matrix, multiplied out."""
    model, x = with_variables(math.isqrt(nonzeros))
    weights = np.cov(random.normal(size=(len(x), 2 * len(x)))).tolist()
    model.cost = pyo.Objective(
        expr=sum(
            weight * first * second
            for first, row in zip(x, weights, strict=True)
            for second, weight in zip(x, row, strict=True)
        )
    )
    return model


def verdict_on(model):
    return f"rank {detect(model, Settings(), Clock()).structure.rank}"


def pyomo_seconds(model):
    """Return what Pyomo takes to collect the terms of the objective and the rows."""
    start = time.process_time()
    # As in Pyomo's writers and in detection, no garbage is collected meanwhile.
    with PauseGC():
        for part in model.component_data_objects((pyo.Objective, pyo.Constraint)):
            generate_standard_repn(getattr(part, "body", part.expr), quadratic=True)
    return time.process_time() - start


def report(family, nonzeros):
    model = family(nonzeros, np.random.default_rng(1))
    start = time.process_time()
    verdict = verdict_on(model)
    seconds = time.process_time() - start
    tracemalloc.start()
    verdict_on(model)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    cells = family.__name__, f"{nonzeros:,}", f"{seconds:.2f}", f"{megabytes:.0f}", verdict
    # Pyomo would multiply out the squares of the wide forms.
    pyomo = "" if family is wide_forms else f"{pyomo_seconds(model):.2f}"
    print("|", " | ".join([*cells, pyomo]), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nonzeros", type=int, nargs="*", default=[100_000, 1_000_000])
    sizes = parser.parse_args().nonzeros
    print("| Model | Nonzeros | Seconds | Peak MB | Result | Pyomo |\n|---|---|---|---|---|---|")
    for family in (sparse_rows, wide_forms):
        for nonzeros in sizes:
            report(family, nonzeros)
    report(dense_quadratic, 1_000_000)


if __name__ == "__main__":
    main()
