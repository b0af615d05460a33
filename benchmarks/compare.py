"""Time polyannex beside its peers, and write a table and a plot.

    python benchmarks/compare.py small large --seed 11 --output build/benchmarks
    python benchmarks/compare.py networks --peers scip piecewise --time-limit 10

Each time runs from `solve()` to the result, at a relative gap of 1e-4. The exit status is 1 if
two solvers disagree on an optimum. It needs the extra `benchmarks`.
"""

import argparse
import math
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

import piecewise
from families import FAMILIES
from matplotlib.figure import Figure
from pyomo.contrib.solver.common.factory import SolverFactory
from stories import NETWORKS

import pyomo_revconvex

SETS = {
    "small": [(family, 150, 60, rank) for family in FAMILIES for rank in (3, 6)],
    "large": [
        *[(family, 1000, 300, 3) for family in FAMILIES if family != "plants"],
        *[(family, 1000, 300, 5) for family in ("product", "product_limit")],
        ("plants", 20000, 0, 8),
        ("plants", 6000, 0, 20),
    ],
    "size": [("product", size, size * 3 // 10, 3) for size in (100, 200, 400, 800, 1600)],
    "limits": [("product", 150, 60, 8), ("keep_out", 150, 60, 8), ("plants", 200000, 0, 8)],
    "rank": [("product", 150, 60, rank) for rank in range(2, 8)],
}
QUIET = {"display/verblevel": 0}
# SCIP is far faster on these models without its NLP heuristics, and if it keeps the forms.
TUNED = {"nlp/disable": True, "presolving/donotaggr": True, "presolving/donotmultaggr": True}
SOLVERS = {
    "polyannex": ("polyannex", {}),
    "scip_tuned": ("scip_direct", QUIET | TUNED),
    "scip": ("scip_direct", QUIET),
    "gurobi": ("gurobi_direct_minlp", {}),
    "piecewise": ("highs", {}),
}
# About the most variables that Gurobi's free licence takes in a nonlinear model.
GUROBI_VARIABLES = 190


class Run(NamedTuple):
    seconds: float
    # None if the solver did not finish.
    objective: float | None
    model: object
    # The best point's objective and the bound, if the solver found a point and did not finish.
    bracket: tuple[float, float] | None = None

    def __str__(self):
        return f">{self.seconds:.0f}" if self.objective is None else f"{self.seconds:.2f}"


def timed(name, spec, seed, limit):
    model = FAMILIES[spec[0]](*spec[1:], seed)
    if name == "piecewise":
        piecewise.approximate(model, spec[0])
    return timed_solve(name, model, limit, spec)


def solve(name, model, limit, title):
    """Return the seconds and the results, which are None if the solver failed."""
    solver, options = SOLVERS.get(name, (name, {}))
    start = time.perf_counter()
    try:
        results = SolverFactory(solver).solve(
            model,
            time_limit=limit,
            rel_gap=1e-4,
            solver_options=options,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    except Exception as error:
        # SCIP raises a plain Exception when its LP solver fails. That counts as not finishing.
        if not str(error).startswith("SCIP:"):
            raise
        print(f"{name} failed on {title}: {error}", file=sys.stderr)
        return limit, None
    return time.perf_counter() - start, results


def is_finished(results):
    return results.termination_condition.name == "convergenceCriteriaSatisfied"


def timed_solve(name, model, limit, title):
    seconds, results = solve(name, model, limit, title)
    if results is None or results.solution_status.name == "noSolution":
        return Run(limit, None, None)
    if not is_finished(results):
        ends = results.incumbent_objective, results.objective_bound
        return Run(limit, None, None, None if None in ends else ends)
    if name != "piecewise":
        return Run(seconds, results.incumbent_objective, None)
    results.solution_loader.load_vars()
    return Run(seconds, results.incumbent_objective, model)


def race(spec, names, seed, limit):
    entered = [name for name in names if name != "gurobi" or spec[1] <= GUROBI_VARIABLES]
    return {name: timed(name, spec, seed, limit) for name in entered}


def disagree(runs):
    optima = [run.objective for name, run in runs.items() if name != "piecewise"]
    optima = [value for value in optima if value is not None]
    return bool(optima) and max(optima) - min(optima) > 3e-4 * max(1, abs(optima[0]))


def table_row(spec, runs, names):
    cells = [f"`{spec[0]}`", spec[1], spec[3], *(runs.get(name, "") for name in names)]
    if "piecewise" in names:
        optimum, lines = runs["polyannex"].objective, runs["piecewise"]
        if None in (optimum, lines.objective):
            cells.append("")
        else:
            excess, violation = piecewise.true_error(lines.model, optimum)
            is_broken = violation > 1e-5
            cells.append(f"row off by {violation:.1%}" if is_broken else f"cost {excess:+.2%}")
    return "| " + " | ".join(map(str, cells)) + " |"


class Attempt(NamedTuple):
    """A run that need not finish: its time or its gap, its point's true cost, and its bound."""

    outcome: str
    cost: float = math.inf
    bound: float = -math.inf

    def cell(self, best):
        if self.cost == math.inf:
            return self.outcome
        return f"{self.outcome} (+{self.cost / best - 1:.2%})"


def attempt(name, story, seed, limit):
    model = NETWORKS[story](seed)
    if name == "piecewise":
        piecewise.approximate_objective(model, getattr(model, "largest_size", math.inf))
    seconds, results = solve(name, model, limit, story)
    if results is None or results.solution_status.name == "noSolution":
        return Attempt("no point" if results else "failed")
    cost, bound = results.incumbent_objective, results.objective_bound
    outcome = f"{seconds:.2f}" if is_finished(results) else f"gap {1 - bound / cost:.2%}"
    if name != "piecewise":
        return Attempt(outcome, cost, bound)
    results.solution_loader.load_vars()
    return Attempt(outcome, piecewise.true_cost(model))


def race_networks(names, seed, limit, report):
    """Report the table of sites and pipes; return whether some bound passes a known point."""
    names, is_refuted = [name for name in names if name != "gurobi"], False
    report(f"\n## networks\n\n| Model | Rank | {' | '.join(names)} |\n|{'---|' * (len(names) + 2)}")
    for story, build in NETWORKS.items():
        attempts = [attempt(name, story, seed, limit) for name in names]
        best = min(each.cost for each in attempts)
        is_wrong = max(each.bound for each in attempts) > (1 + 3e-4) * best
        is_refuted |= is_wrong
        cells = " | ".join(each.cell(best) for each in attempts)
        rank = pyomo_revconvex.analyze(build(seed)).rank
        report(f"| `{story}` | {rank} | {cells} |" + " DISAGREE" * is_wrong)
    return is_refuted


def speed_ups(results, names):
    for name in names[1:]:
        ratios = [r[name].seconds / r["polyannex"].seconds for r in results if name in r]
        if ratios:
            yield f"{name} {statistics.geometric_mean(ratios):.1f}x (least {min(ratios):.1f}x)"


def plot(results, names, path):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = (("size", 1, "Variables (rank 3)"), ("rank", 3, "Rank (150 variables)"))
    for axes, (title, position, label) in zip(
        figure.subplots(1, 2, sharey=True), panels, strict=True
    ):
        for number, name in enumerate(names):
            runs = {spec[position]: r[name] for spec, r in results[title].items() if name in r}
            style = {"color": f"C{number}", "marker": "o"}
            axes.plot(list(runs), [run.seconds for run in runs.values()], label=name, **style)
            late = {place: run.seconds for place, run in runs.items() if run.objective is None}
            axes.plot(list(late), list(late.values()), linestyle="", mfc="white", **style)
        axes.set(xlabel=label, yscale="log", xscale="log" if title == "size" else "linear")
        places = [spec[position] for spec in results[title]]
        axes.set_xticks(places, [str(place) for place in places])
        axes.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("Seconds (hollow: not finished)")
    figure.legend(*figure.axes[1].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    titles = [*SETS, "networks"]
    parser.add_argument("sets", nargs="*", default=titles, help=", ".join(titles))
    parser.add_argument("--peers", nargs="*", choices=list(SOLVERS)[1:], default=list(SOLVERS)[1:])
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument(
        "--time-limit", type=float, help="default: 60 for large and limits, else 20"
    )
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks"))
    args = parser.parse_args()
    if unknown := set(args.sets) - set(titles):
        parser.error(f"unknown sets: {', '.join(sorted(unknown))}")
    names = ["polyannex", *args.peers]
    args.output.mkdir(parents=True, exist_ok=True)
    race(("plants", 20, 0, 2), names, 0, 10)  # Pays for imports before any clock runs.
    header = ["Family", "Variables", "Rank", *names, *(["Its error"] * ("piecewise" in names))]
    results, lines = {}, []

    def report(line):
        print(line, flush=True)
        lines.append(line)

    is_refuted = False
    for title in args.sets:
        if title == "networks":
            is_refuted |= race_networks(names, args.seed, args.time_limit or 20, report)
            continue
        report(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
        limit, results[title] = args.time_limit or (60 if title in ("large", "limits") else 20), {}
        for spec in SETS[title]:
            runs = results[title][spec] = race(spec, names, args.seed, limit)
            report(table_row(spec, runs, names) + " DISAGREE" * disagree(runs))
        ratios = ", ".join(speed_ups(results[title].values(), names))
        if ratios:
            report(f"\nSpeed-up, geometric mean: {ratios}")
    (args.output / "table.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    if {"size", "rank"} <= set(results):
        plot(results, names, args.output / "scaling.png")
    races = [runs for group in results.values() for runs in group.values()]
    sys.exit(is_refuted or any(map(disagree, races)))


if __name__ == "__main__":
    main()
