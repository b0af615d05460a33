"""Counting the verdicts, and deciding whether the campaign has passed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from campaign.judging import FAULTS, SOLVED, VERDICTS
from campaign.trials import AUTOMATIC, LAST_DIGIT, NAMED, SHUFFLED, TEXTBOOK, Record

LEAST_SOLVED_SHARE, LEAST_TEXTBOOK_SHARE, LEAST_LAST_DIGIT_SHARE = 0.99, 0.98, 0.98


def solved_share(records: Sequence[Record]) -> float:
    return sum(record.judgements[AUTOMATIC].verdict in SOLVED for record in records) / len(records)


def has_passed(records: Sequence[Record]) -> bool:
    verdicts = {judged.verdict for record in records for judged in record.judgements.values()}
    shares_suffice = all(solved_share(group) >= least for _, group, least in _groups(records))
    return verdicts.isdisjoint(FAULTS) and shares_suffice


def _groups(records: Sequence[Record]) -> list[tuple[str, list[Record], float]]:
    """Return each kind of model that was run, with the share of it that must be solved."""
    others = TEXTBOOK + LAST_DIGIT
    groups = [
        ("well-scaled", [r for r in records if r.family not in others], LEAST_SOLVED_SHARE),
        ("textbook", [r for r in records if r.family in TEXTBOOK], LEAST_TEXTBOOK_SHARE),
        ("last-digit", [r for r in records if r.family in LAST_DIGIT], LEAST_LAST_DIGIT_SHARE),
    ]
    return [group for group in groups if group[1]]


def findings(record: Record) -> list[str]:
    """Return a line for each fault or error, and where the automatic choice left a doubt."""
    return [
        f"model {record.number} ({record.family}), {solver}: {verdict}: {detail}"
        for solver, (verdict, detail, _) in record.judgements.items()
        if verdict in (*FAULTS, "error") or (solver == AUTOMATIC and verdict != "right")
    ]


def _families_with(records: Sequence[Record], verdicts: Sequence[str]) -> Counter[str]:
    return Counter(
        record.family
        for record in records
        if any(judged.verdict in verdicts for judged in record.judgements.values())
    )


def summary(records: Sequence[Record]) -> str:
    counts = Counter(
        (solver, judged.verdict)
        for record in records
        for solver, judged in record.judgements.items()
    )
    lines = [" " * 20 + "".join(f"{verdict:>12}" for verdict in VERDICTS)]
    for solver in (AUTOMATIC, SHUFFLED, *NAMED):
        lines.append(f"{solver:20}" + "".join(f"{counts[solver, v]:12}" for v in VERDICTS))
    sources = Counter(
        "none" if record.reference.status == "unknown" else record.reference.source
        for record in records
    )
    statuses = Counter(record.reference.status for record in records)
    unproved = Counter(r.family for r in records if r.judgements[AUTOMATIC].verdict not in SOLVED)
    tallies = {
        "References": sources,
        "Their answers": statuses,
        "Models with a fault": _families_with(records, FAULTS),
        "Models with an error": _families_with(records, ["error"]),
        f"Not proved by {AUTOMATIC}": unproved,
    }
    for title, tally in tallies.items():
        if tally:
            lines.append(f"{title}: " + ", ".join(f"{name} {n}" for name, n in tally.most_common()))
    for kind, group, least in _groups(records):
        lines.append(
            f"{AUTOMATIC} proved {solved_share(group):.2%} of {len(group)} {kind} models;"
            f" {least:.0%} are needed."
        )
    return "\n".join(lines)
