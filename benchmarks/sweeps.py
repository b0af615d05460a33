"""Time the re-solves of a persistent solver against fresh solves, over two sweeps.

    python benchmarks/sweeps.py
    python benchmarks/sweeps.py --steps 2920 --points 5

One sweep scales three of the six cost curves of an energy system, and one scales its demand. Each
begins with a solve at 1, which is not timed, and then goes from 0.7 to 1.3. The exit status is 1 if
two answers disagree.
"""

import argparse
import math
import sys
import time
from itertools import cycle

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from stories.energy import energy_system

import pyomo_revconvex  # noqa: F401 - registers the solvers


def with_factor(kind, build):
    """Return the model with a mutable `factor`. `build` makes it from a function for its curves."""
    factor = pyo.Param(initialize=1.0, mutable=True)
    factor.construct()
    factors = cycle([factor, 1] if kind == "cost curves" else [1])
    model = build(lambda size, exponent: next(factors) * size**exponent)
    model.factor = factor
    if kind == "demand":
        # The first row of each step says that supply equals the demand plus what is stored.
        for row in list(model.rows.values())[:: len(model.rows) // len(model.t)]:
            supply, use = row.expr.args
            demand, *stored = use.args
            row.set_value(supply == factor * float(demand) + sum(stored))
    return model


def timed(solver, model):
    start = time.perf_counter()
    objective = solver.solve(model).incumbent_objective
    return objective, time.perf_counter() - start


def sweep(kind, build, points):
    """Print a line of the table, and return whether all answers agree."""
    model, kept = with_factor(kind, build), SolverFactory("polyannex")
    kept.set_instance(model)
    kept.solve(model)
    pairs = []
    for value in np.linspace(0.7, 1.3, points).tolist():
        model.factor = value
        pairs.append([timed(kept, model), timed(SolverFactory("polyannex"), model)])
    (again, warm), (fresh, cold) = np.transpose(pairs, (1, 2, 0))
    print(
        f"| {kind} | {cold.mean():.2f} | {warm.mean():.2f} | {cold.sum() / warm.sum():.1f} "
        f"| {(cold / warm).min():.1f} | {np.abs(again / fresh - 1).max():.0e} |"
    )
    return all(math.isclose(*pair, rel_tol=1e-4) for pair in zip(again, fresh, strict=True))


def compare_sweeps(build, points=10):
    print("| Sweep | Fresh, s | Re-solve, s | Ratio | Least ratio | Largest difference |")
    print("|---|---|---|---|---|---|")
    agreements = [sweep(kind, build, points) for kind in ("cost curves", "demand")]
    return all(agreements)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--steps", type=int, default=730)
    parser.add_argument("--points", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()

    def build(curve):
        return energy_system(options.steps, options.seed, curve)

    return 0 if compare_sweeps(build, options.points) else 1


if __name__ == "__main__":
    sys.exit(main())
