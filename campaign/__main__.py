"""Solve generated models and judge each answer; fail on a fault, or if too few are solved."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from campaign.shrinking import listing, shrink
from campaign.summary import findings, has_passed, summary
from campaign.trials import (
    AUTOMATIC,
    LAST_DIGIT,
    NAMED,
    ROTATION,
    SHUFFLED,
    TEXTBOOK,
    Trial,
    generate,
    numbers,
    run,
)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m campaign", description=__doc__)
    parser.add_argument("--count", type=_positive, default=3000, help="number of models")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=_positive, default=1, help="number of processes")
    parser.add_argument(
        "--family",
        action="append",
        default=[],
        choices=sorted({family.__name__ for family in ROTATION}),
        help="only this family; may be repeated",
    )
    parser.add_argument("--textbook", action="store_true", help="only the textbook families")
    parser.add_argument("--last-digit", action="store_true", help="only the last-digit families")
    parser.add_argument("--show", type=int, metavar="MODEL", help="solve and print one model")
    parser.add_argument("--shrink", action="store_true", help="with --show: cut it down first")
    parser.add_argument("--solver", choices=(AUTOMATIC, SHUFFLED, *NAMED), default=AUTOMATIC)
    options = parser.parse_args(arguments)
    if options.show is not None:
        return _show(generate(options.seed, options.show), options.solver, options.shrink)
    records, families = [], [*options.family, *(TEXTBOOK if options.textbook else ())]
    families += LAST_DIGIT if options.last_digit else ()
    with ProcessPoolExecutor(options.jobs) as pool:
        each = pool.map if options.jobs > 1 else map
        for record in each(partial(run, options.seed), numbers(options.count, families)):
            records.append(record)
            for line in findings(record):
                print(line, flush=True)
    print(summary(records))
    return 0 if has_passed(records) else 1


def _show(trial: Trial, solver: str, should_shrink: bool) -> int:
    def verdict(other: Trial) -> str:
        return other.judged(solver, other.reference()).verdict

    if should_shrink and (first := verdict(trial)) != "right":
        trial = shrink(trial, lambda other: verdict(other) == first)
    known = trial.reference()
    judged = trial.judged(solver, known)
    print(listing(trial), known, f"{judged.verdict} {judged.detail}", sep="\n")
    return int(judged.verdict != "right")


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not positive")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
