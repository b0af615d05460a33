"""The log of one solve: what was detected, a table of both bounds, and how the run ended."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TextIO

from pyomo_revconvex import parameters
from pyomo_revconvex.detect import Detection
from pyomo_revconvex.plugin.bounds import bounds_of, in_user_sense
from pyomo_revconvex.run import Outcome, Progress, Status
from pyomo_revconvex.version import __version__

_ROW = "{:>9}   {:>11}   {:>14}   {:>14}   {:>8}   {:>7}"
_HEADING = _ROW.format("Iteration", "Subproblems", "Lower Bound", "Upper Bound", "Gap", "Time(s)")

# With the clock's longest silence and one heartbeat, this adds up to a second.
_SECONDS_BETWEEN_ROWS = 0.5
_SECONDS_BETWEEN_INCUMBENTS = 0.25
# Most runs end within the first pause, and would show nothing of their course without these.
_ROWS_WITHOUT_PAUSE = 4

_ENDINGS = {
    Status.OPTIMAL: "Optimal",
    Status.INFEASIBLE: "Infeasible",
    Status.UNBOUNDED: "Unbounded",
    Status.TIME_LIMIT: "Stopped at the time limit",
    Status.ITERATION_LIMIT: "Stopped at the iteration limit",
    Status.VERTEX_LIMIT: "Stopped at the vertex limit",
    Status.INTERRUPTED: "Interrupted",
    Status.NUMERICAL_TROUBLE: "Stopped by numerical trouble",
}


class SolveLog:
    """Writes each line to the streams as it happens, and keeps the text for the results."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams = streams
        self._lines: list[str] = []
        self._sense = 1
        self._has_objective = False
        self._rows = 0
        self._last_row: Progress | None = None

    @property
    def text(self) -> str:
        return "".join(self._lines)

    def start(self, solver_name: str) -> None:
        self._write(f"{solver_name} {__version__}")

    def detected(self, detection: Detection, seconds: float) -> None:
        self._sense = detection.sense
        self._has_objective = detection.has_objective
        self._write(
            f"Model: {_counted(len(detection.variables), 'variable')}, "
            f"{_counted(detection.constraint_count, 'constraint')}, "
            f"nonconvex rank {detection.structure.rank}; read in {seconds:.2f} s"
        )
        if detection.structure.rank > parameters.HIGH_RANK:
            self._write(
                "At this rank a proof is unlikely. Set time_limit or rel_gap to get the best "
                "point and bound."
            )

    def method(self, name: str, reason: str) -> None:
        self._write(f"Method: {name} ({reason})")

    def iteration(self, progress: Progress) -> None:
        """Write a row, unless the last one is too recent."""
        last = self._last_row
        if last is not None:
            pause = _SECONDS_BETWEEN_ROWS
            if progress.incumbent < last.incumbent:
                pause = _SECONDS_BETWEEN_INCUMBENTS if self._rows >= _ROWS_WITHOUT_PAUSE else 0.0
            if progress.seconds - last.seconds < pause:
                return
        self._write_row(progress)

    def finish(self, outcome: Outcome, seconds: float) -> None:
        """Write the final state, which is the one that the results report."""
        if self._rows:
            self._write_row(
                Progress(
                    iteration=outcome.iterations,
                    seconds=seconds,
                    bound=outcome.bound,
                    incumbent=outcome.objective,
                    subproblems=outcome.subproblems,
                    method=outcome.method,
                )
            )
            self._write("")
        self._write(outcome.message)
        self._write(
            f"{_ENDINGS[outcome.status]} after {_counted(outcome.iterations, 'iteration')} "
            f"and {seconds:.2f} s: {self._findings(outcome)}."
        )

    def _findings(self, outcome: Outcome) -> str:
        if outcome.point is None:
            point = "no feasible point"
        elif self._has_objective:
            point = f"objective {in_user_sense(outcome.objective, self._sense):.10g}"
        else:
            point = "a feasible point"
        if self._has_objective and math.isfinite(outcome.bound):
            return f"{point}, bound {in_user_sense(outcome.bound, self._sense):.10g}"
        return point

    def _write_row(self, progress: Progress) -> None:
        if self._last_row is None:
            self._write("")
            self._write(_HEADING)
        shown = math.inf if self._last_row is None else self._last_row.incumbent
        bounds = bounds_of(progress, self._sense)
        row = _ROW.format(
            progress.iteration,
            progress.subproblems,
            f"{bounds.lower_bound:.8g}",
            f"{bounds.upper_bound:.8g}",
            _relative_gap(progress),
            f"{progress.seconds:.2f}",
        )
        # Rounding alone separates the final, verified objective from the incumbent last shown.
        improved = progress.incumbent < shown and not math.isclose(progress.incumbent, shown)
        self._write(f"{row}  *" if improved else row)
        self._rows += 1
        self._last_row = progress

    def _write(self, line: str) -> None:
        self._lines.append(f"{line}\n")
        for stream in self._streams:
            stream.write(self._lines[-1])
            stream.flush()


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _relative_gap(progress: Progress) -> str:
    gap = progress.incumbent - progress.bound
    if gap <= 0:
        return "0.00%"
    # Beyond 1000% the figure says nothing, and would not fit its column.
    if not gap < 10 * abs(progress.incumbent):
        return "-"
    return f"{gap / abs(progress.incumbent):.2%}"
