"""Rerun the experiments of Tuy and Nghia and of Tuy and Tam, and print Markdown tables.

    python benchmarks/papers.py
    python benchmarks/papers.py tuy-tam --methods annex outer --each

The papers give sizes and functions but not their random data, so these are new instances of the
same sizes. The exit status is 1 if two methods contradict each other on any of them.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.expr import MaxExpression
from scipy.optimize import linprog

import pyomo_revconvex  # noqa: F401 - registers the solvers
from pyomo_revconvex.arrays import Floats

METHODS = ("polyannex", "annex", "outer", "polar", "conical", "lexmin", "boxes")

# Table 1: variables, rows, concave variables, type of function; iterations, most vertices.
TUY_NGHIA = (
    (20, 10, 7, 0, 30, 704), (30, 18, 6, 5, 28, 251), (30, 12, 7, 0, 16, 242),
    (30, 10, 7, 0, 20, 120), (40, 17, 6, 0, 8, 31), (50, 15, 5, 1, 18, 118),
    (50, 20, 6, 0, 31, 158), (50, 18, 7, 0, 20, 364), (50, 10, 7, 1, 38, 642),
    (60, 25, 5, 0, 11, 24), (60, 20, 6, 0, 9, 32), (60, 15, 4, 0, 5, 5),
    (70, 25, 4, 0, 6, 8), (70, 10, 5, 0, 30, 74), (70, 10, 6, 0, 8, 7),
    (80, 15, 5, 0, 10, 34), (80, 10, 6, 1, 56, 215), (80, 5, 7, 0, 5, 14),
    (80, 25, 4, 0, 11, 12), (90, 25, 4, 0, 12, 21), (90, 5, 6, 0, 7, 28),
    (90, 8, 7, 0, 4, 8), (90, 20, 4, 1, 8, 30), (90, 10, 6, 1, 12, 58),
    (100, 9, 6, 0, 7, 21), (110, 25, 4, 4, 13, 17), (120, 5, 5, 5, 20, 76),
    (120, 35, 2, 2, 12, 4), (120, 35, 3, 3, 6, 4), (120, 10, 6, 6, 9, 21),
    (130, 35, 2, 2, 9, 4), (130, 35, 3, 3, 6, 4), (130, 4, 6, 1, 16, 58),
    (130, 5, 6, 1, 26, 437), (130, 8, 7, 0, 15, 86), (140, 15, 4, 4, 21, 21),
    (140, 10, 5, 5, 6, 12), (140, 20, 5, 5, 11, 30), (140, 5, 5, 0, 12, 36),
    (140, 8, 6, 0, 7, 21), (140, 3, 7, 0, 7, 18),
)  # fmt: skip
# Table 1, means of ten with 10 rows and 3 factors: variables; both figures of each algorithm.
TUY_TAM_MEANS = ((10, (5.8, 13.3), (8.9, 27.2)), (15, (5.1, 20.7), (11.3, 36.8)))
# Table 2: rows, variables, factors; iterations, most vertices.
TUY_TAM = (
    (10, 50, 3, 7, 29), (10, 80, 3, 7, 17), (10, 100, 3, 8, 19), (20, 20, 3, 5, 12),
    (20, 50, 3, 5, 12), (20, 80, 3, 6, 15), (25, 100, 3, 7, 27), (30, 20, 3, 8, 20),
    (30, 30, 3, 6, 16), (30, 50, 3, 7, 18), (30, 80, 3, 8, 23), (30, 100, 3, 10, 25),
    (10, 30, 4, 8, 38), (10, 100, 4, 6, 28), (20, 80, 4, 5, 20), (20, 100, 4, 11, 55),
    (30, 50, 4, 8, 38), (30, 80, 4, 8, 39), (10, 50, 5, 11, 233), (20, 80, 5, 9, 75),
    (30, 50, 5, 10, 99), (30, 100, 5, 13, 201),
)  # fmt: skip


class Instance(NamedTuple):
    """`printed` holds the iterations and most vertices of each of the paper's algorithms."""

    name: str
    group: str
    build: Callable[[], pyo.ConcreteModel]
    printed: dict[str, tuple[float, float]]


class Run(NamedTuple):
    is_solved: bool
    iterations: int
    vertices: int
    seconds: float
    bound: float
    objective: float


def _dot(coefficients: Floats, x: Sequence[Any]) -> Any:
    return sum(float(a) * variable for a, variable in zip(coefficients, x, strict=True))


def _polytope(matrix: Floats, limits: Floats) -> tuple[pyo.ConcreteModel, list[Any]]:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(matrix.shape[1]), domain=pyo.NonNegativeReals)
    x = list(model.x.values())
    model.rows = pyo.ConstraintList()
    for row, limit in zip(matrix, limits, strict=True):
        model.rows.add(_dot(row, x) <= float(limit))
    return model, x


def _concave(kind: int, x: Sequence[Any], size: int, squares: Floats) -> Any:
    """Tuy and Nghia's functions 0 to 6. The maximum in 1 is over h's own variables."""
    terms = list(enumerate(x, 1))
    weighted = sum(i * v for i, v in terms)
    by_position = sum(v**2 / i for i, v in terms)
    by_size = sum(v**2 / (size - i + 1) for i, v in terms)
    return (
        -_dot(squares, [v**2 for v in x]),
        -sum(v**2 for v in x) / 3 - 2 / 3 * MaxExpression(tuple(x)),
        sum(i**2 * (v + i / size) ** (1 / i) for i, v in terms) + weighted,
        -by_position - sum(v + i for i, v in terms) ** 1.5,
        pyo.log(weighted + 1) - by_size,
        -pyo.exp(sum(v**2 / i**2 - i * v for i, v in terms) / 1e5) - by_size,
        pyo.sqrt(weighted * sum(v + size - i for i, v in terms)) - by_position,
    )[kind]


def tuy_nghia(size: int, rows: int, concave: int, kind: int, seed: int) -> pyo.ConcreteModel:
    """Minimise c.x under Ax <= b, x >= 0 and h(x_1, ..., x_r) + d.x <= level.

    The ranges of A, c and q, and the last row, follow the paper's two examples. The level is
    halfway from the row's value at the cheapest point to its least value at a few vertices, so
    that the row is essential and can be met.
    """
    rng = np.random.default_rng([seed, size, rows, concave, kind])
    matrix = np.vstack([rng.uniform(-5, 5, (rows - 1, size)), np.ones(size)])
    limits = np.append(matrix[:-1] @ rng.uniform(0, 1, size) + rng.uniform(0, 5, rows - 1), 500)
    cost, slopes = rng.uniform(-125, 270, size), rng.uniform(-5, 5, size)
    model, x = _polytope(matrix, limits)
    body = _concave(kind, x[:concave], size, rng.uniform(2, 10, concave)) + _dot(slopes, x)

    def value_at_lowest(direction: Floats) -> float:
        vertex = linprog(direction, A_ub=matrix, b_ub=limits).x
        model.x.set_values(dict(enumerate(np.maximum(vertex, 0.0))))
        return float(pyo.value(body))

    least = min(map(value_at_lowest, [slopes, *-np.eye(size)[:concave]]))
    model.reverse = pyo.Constraint(expr=body <= (value_at_lowest(cost) + least) / 2)
    model.cost = pyo.Objective(expr=_dot(cost, x))
    return model


def tuy_tam(rows: int, size: int, factors: int, seed: int) -> pyo.ConcreteModel:
    """Minimise the product of c_i.x + d_i under Ax <= b, x >= 0, with A and c in [-2, 2].

    The paper asks only that b and d make a polytope on which the factors are positive. Here the
    last row is positive, and each factor's least value is drawn from [1, 2].
    """
    rng = np.random.default_rng([seed, rows, size, factors])
    matrix = np.vstack([rng.uniform(-2, 2, (rows - 1, size)), rng.uniform(0, 2, size)])
    limits = matrix @ rng.uniform(0, 1, size) + rng.uniform(0, 2, rows)
    model, x = _polytope(matrix, limits)
    model.product = pyo.Objective(
        expr=pyo.prod(
            _dot(form, x) + float(rng.uniform(1, 2) - linprog(form, A_ub=matrix, b_ub=limits).fun)
            for form in rng.uniform(-2, 2, (factors, size))
        )
    )
    return model


def tuy_nghia_instances(seed: int) -> Iterator[Instance]:
    for size, rows, concave, kind, iterations, vertices in sorted(TUY_NGHIA, key=lambda r: r[2]):
        yield Instance(
            f"n={size} p={rows} r={concave} type={kind}",
            f"rank {concave + 1}",
            partial(tuy_nghia, size, rows, concave, kind, seed),
            {"annexation": (iterations, vertices)},
        )


def tuy_tam_instances(seed: int) -> Iterator[Instance]:
    for size, dual, primal in TUY_TAM_MEANS:
        for number in range(10):
            yield Instance(
                f"m=10 n={size} k=3 #{number + 1}",
                f"n = {size}, k = 3",
                partial(tuy_tam, 10, size, 3, 10 * seed + number),
                {"annexation": dual, "outer approximation": primal},
            )
    for rows, size, factors, iterations, vertices in TUY_TAM:
        yield Instance(
            f"m={rows} n={size} k={factors}",
            f"n to 100, k = {factors}",
            partial(tuy_tam, rows, size, factors, seed),
            {"annexation": (iterations, vertices)},
        )


EXPERIMENTS = {"tuy-nghia": tuy_nghia_instances, "tuy-tam": tuy_tam_instances}


def solve(model: pyo.ConcreteModel, method: str, time_limit: float) -> Run:
    results = SolverFactory(method if method == "polyannex" else f"polyannex.{method}").solve(
        model,
        time_limit=time_limit,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    return Run(
        results.termination_condition.name == "convergenceCriteriaSatisfied",
        results.extra_info.iterations,
        results.extra_info.peak_vertices,
        results.timing_info.wall_time,
        np.inf if results.objective_bound is None else results.objective_bound,
        np.inf if results.incumbent_objective is None else results.incumbent_objective,
    )


def contradict(runs: Sequence[Run]) -> bool:
    """Return whether one method's bound passes another's point."""
    best = min(run.objective for run in runs)
    return max(run.bound for run in runs) > best + 1e-5 * max(1.0, abs(best))


def _means(figures: Sequence[tuple[float, float]], count: int) -> str:
    if not figures:
        return "-"
    iterations, vertices = np.mean(figures, axis=0)
    text = f"{iterations:,.1f}" + (f" / {vertices:,.0f}" if vertices else "")
    return text if len(figures) == count else f"{text} ({len(figures)})"


def table(instances: Sequence[Instance], runs: Sequence[dict[str, Run]]) -> str:
    """Return mean iterations / mean most vertices; in brackets, how many were solved if not all."""
    groups: dict[str, list[int]] = {}
    for number, instance in enumerate(instances):
        groups.setdefault(instance.group, []).append(number)
    lines = [["", *groups], ["---"] * (len(groups) + 1)]
    lines.append(["Instances", *(str(len(group)) for group in groups.values())])
    columns: dict[str, list[tuple[float, float] | None]] = {
        f"Paper, {algorithm}": [instance.printed.get(algorithm) for instance in instances]
        for algorithm in instances[0].printed
    }
    for method in runs[0]:
        ours = [each[method] for each in runs]
        columns[f"`{method}`"] = [(r.iterations, r.vertices) if r.is_solved else None for r in ours]
    for title, figures in columns.items():
        cells = (_means([f for n in g if (f := figures[n])], len(g)) for g in groups.values())
        lines.append([title, *cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("experiment", nargs="?", choices=EXPERIMENTS, help="default: both")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--time-limit", type=float, default=2.0, help="seconds for each solve")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--each", action="store_true", help="also print a line for each solve")
    args = parser.parse_args()
    status = 0
    for name in [args.experiment] if args.experiment else EXPERIMENTS:
        instances, runs = list(EXPERIMENTS[name](args.seed)), []
        for instance in instances:
            model = instance.build()
            runs.append({method: solve(model, method, args.time_limit) for method in args.methods})
            for method, run in runs[-1].items() if args.each else ():
                print(f"{instance.name:26} {method:10} {run}", flush=True)
            if contradict([*runs[-1].values()]):
                print(f"The methods contradict each other on {instance.name}.", file=sys.stderr)
                status = 1
        print(f"\n{name}: mean iterations / mean most vertices (solved, if not all)\n")
        print(table(instances, runs))
        if "polyannex" in args.methods:
            seconds = [each["polyannex"].seconds for each in runs]
            slowest = instances[int(np.argmax(seconds))].name
            print(f"\nSlowest polyannex solve: {max(seconds):.2f} s, on {slowest}.")
    return status


if __name__ == "__main__":
    sys.exit(main())
