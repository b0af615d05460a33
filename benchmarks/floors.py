"""Time polyannex on large models, as a multiple of the floor, and print a table.

    python benchmarks/floors.py --seed 11
    python benchmarks/floors.py energy grid_2h --peers scip scip_tuned
    python benchmarks/floors.py discounts --mps netlib/ship12l.mps.gz netlib/nesm.mps.gz
    python benchmarks/floors.py --group milp --peers scip piecewise
    python benchmarks/floors.py --group pathways --time-limit 25

The floor is one solve, by Pyomo's `highs`, of the same model with its curves made straight. Each
time runs from `solve()` to the result, at a relative gap of 1e-4, and a solve that does not finish
counts as the time limit. Its cell then gives the gap, and polyannex's best objective stands in
brackets for the optimum. The exit status is 1 if two solvers disagree on an optimum. It needs the
extra `benchmarks`. The peer `piecewise` solves chords in place of the curves, and its cell gives
the excess cost of its point on the true model.
"""

import argparse
import math
import statistics
import sys
from pathlib import Path

import piecewise
import pyomo.environ as pyo
from compare import Run, disagree, timed_solve
from stories import GROUPS, library_models, power, straight
from stories.logistics import pipelines

FLOOR = "highs"
# How many forms the discounts, the budget and the criteria have on an MPS file.
RANKS = {"lp": (6, 4, 4), "milp": (4, 4, 2)}


def suits_highs(model):
    """HiGHS takes no quadratic row, and no integers beside a quadratic cost."""
    rows = model.component_data_objects(pyo.Constraint)
    has_integers = any(each.is_integer() for each in model.component_data_objects(pyo.Var))
    is_linear = model.cost.polynomial_degree() == 1
    return all(row.body.polynomial_degree() == 1 for row in rows) and (
        is_linear or not has_integers
    )


def race(title, build, names, seed, limit):
    runs = {}
    for name in names:
        model = build(seed, straight if name == FLOOR else power)
        if name == "piecewise":
            piecewise.approximate_objective(model)
        if name == FLOOR and not suits_highs(model):
            runs[name] = Run(math.nan, None, None)
            continue
        runs[name] = timed_solve(name, model, limit, title)
    return runs


def is_disputed(runs):
    return disagree({name: run for name, run in runs.items() if name != FLOOR})


def line(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def with_gap(run):
    if run.bracket is None:
        return str(run)
    best, bound = run.bracket
    if math.isinf(bound):
        return f"{run}, no bound"
    return f"{run}, gap {abs(1 - bound / best) if best else math.inf:.2%}"


def table_row(title, runs):
    ours, floor, *_ = runs.values()
    peers = {name: with_gap(runs[name]) for name in list(runs)[2:]}
    if (chords := runs.get("piecewise")) and None not in (ours.objective, chords.objective):
        excess = piecewise.true_cost(chords.model) / ours.objective - 1
        peers["piecewise"] = f"{chords}, cost {excess:+.2%}"
    multiple = ">" * (ours.objective is None) + f"{ours.seconds / floor.seconds:.1f}"
    optimum = "" if ours.objective is None else f"{ours.objective:.6g}"
    if ours.bracket:
        optimum = f"({ours.bracket[0]:.6g})"
    shown = "none" if math.isnan(floor.seconds) else floor
    multiple = "" if floor.objective is None else multiple
    cells = [f"`{title}`", optimum, with_gap(ours), shown, multiple]
    return line([*cells, *peers.values()]) + " DISAGREE" * is_disputed(runs)


def means_row(results, names):
    ours, floor, *peers = (
        math.exp(statistics.fmean(math.log(runs[name].seconds) for runs in results))
        for name in names
    )
    floors = ["", ""] if math.isnan(floor) else [f"{floor:.2f}", f"{ours / floor:.1f}"]
    cells = ["Geometric mean", "", f"{ours:.2f}", *floors]
    return line([*cells, *(f"{peer:.2f} ({peer / ours:.1f}x)" for peer in peers)])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("models", nargs="*", help="starts of names, if not all are wanted")
    parser.add_argument("--group", choices=GROUPS, default="lp")
    parser.add_argument(
        "--mps",
        nargs="+",
        type=Path,
        default=[],
        metavar="FILE",
        help="add discounts_FILE, budget_FILE and criteria_FILE",
    )
    parser.add_argument(
        "--peers", nargs="*", choices=["scip", "scip_tuned", "piecewise"], default=[]
    )
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--time-limit", type=float, default=30)
    args = parser.parse_args()
    if args.mps and args.group not in RANKS:
        parser.error(f"--mps needs one of the groups {', '.join(RANKS)}")
    if args.group == "pathways" and "piecewise" in args.peers:
        parser.error("piecewise takes no curve in a row, and guesses sizes too small for pathways")
    models = dict(GROUPS[args.group])
    for path in args.mps:
        if not path.is_file():
            parser.error(f"no such file: {path}")
        models |= library_models(path, RANKS[args.group])
    if unknown := [start for start in args.models if not any(m.startswith(start) for m in models)]:
        parser.error(f"unknown models: {', '.join(unknown)}")
    peers = list(dict.fromkeys(args.peers))
    names = ["polyannex", FLOOR, *peers]
    # Pays for imports before any clock runs.
    race("warm-up", lambda seed, curve: pipelines(8, 1, 4, seed, curve), names, 0, 10)
    header = ["Model", "Optimum", "polyannex", "Floor", "Floors", *peers]
    print(f"{line(header)}\n|{'---|' * len(header)}")
    results = []
    for title, build in models.items():
        if title.startswith(tuple(args.models) or ""):
            results.append(race(title, build, names, args.seed, args.time_limit))
            print(table_row(title, results[-1]), flush=True)
    print(means_row(results, names))
    sys.exit(any(map(is_disputed, results)))


if __name__ == "__main__":
    main()
