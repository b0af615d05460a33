"""Counting the verdicts, and deciding whether the campaign has passed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from campaign.judging import FAULTS, SOLVED, VERDICTS
from campaign.trials import AUTOMATIC, NAMED, Record

LEAST_SOLVED_SHARE = 0.99


def solved_share(records: Sequence[Record]) -> float:
    return sum(record.judgements[AUTOMATIC].verdict in SOLVED for record in records) / len(records)


def has_passed(records: Sequence[Record]) -> bool:
    verdicts = {judged.verdict for record in records for judged in record.judgements.values()}
    return verdicts.isdisjoint(FAULTS) and solved_share(records) >= LEAST_SOLVED_SHARE


def findings(record: Record) -> list[str]:
    """Return a line for each fault, and for each model that the automatic choice left in doubt."""
    return [
        f"model {record.number} ({record.family}), {solver}: {verdict}: {detail}"
        for solver, (verdict, detail, _) in record.judgements.items()
        if verdict in FAULTS or (solver == AUTOMATIC and verdict != "right")
    ]


def summary(records: Sequence[Record]) -> str:
    counts = Counter(
        (solver, judged.verdict)
        for record in records
        for solver, judged in record.judgements.items()
    )
    lines = [" " * 20 + "".join(f"{verdict:>12}" for verdict in VERDICTS)]
    for solver in (AUTOMATIC, *NAMED):
        lines.append(f"{solver:20}" + "".join(f"{counts[solver, v]:12}" for v in VERDICTS))
    sources = Counter(
        "none" if record.reference.status == "unknown" else record.reference.source
        for record in records
    )
    statuses = Counter(record.reference.status for record in records)
    for title, tally in (("References", sources), ("Their answers", statuses)):
        lines.append(f"{title}: " + ", ".join(f"{name} {n}" for name, n in tally.most_common()))
    lines.append(f"{AUTOMATIC} solved {solved_share(records):.2%} of {len(records)} models.")
    return "\n".join(lines)
