"""Results that show as a short summary, in a terminal and in Jupyter."""

from __future__ import annotations

from typing import Any

from pyomo.contrib.solver.common.results import Results
from pyomo.opt import SolverResults

from pyomo_revconvex.plugin.tables import TextTable, as_html, as_text


class SummarizedResults(Results):  # type: ignore[misc]
    """`Results` that print as a summary. `display()` still lists every field."""

    def __repr__(self) -> str:
        return as_text(self._tables())

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def _tables(self) -> list[TextTable]:
        figures = {"Objective": self.incumbent_objective, "Bound": self.objective_bound}
        return _summary(self, self.termination_condition.name, figures)


class SummarizedLegacyResults(SolverResults):  # type: ignore[misc]
    """`SolverResults` that show as a summary. `str` and `write` keep Pyomo's YAML."""

    def __repr__(self) -> str:
        return as_text(self._tables())

    def _repr_html_(self) -> str:
        return as_html(self._tables())

    def _tables(self) -> list[TextTable]:
        problem = self.problem
        figures = {"Lower bound": problem.lower_bound, "Upper bound": problem.upper_bound}
        return _summary(self, str(self.solver.termination_condition), figures)


def _summary(results: Any, status: str, figures: dict[str, float | None]) -> list[TextTable]:
    info = results.extra_info
    rows = [("Status", f"{status}: {info.message}")]
    rows += [(name, f"{figure:.8g}") for name, figure in figures.items() if figure is not None]
    if info.method:
        rows.append(("Method", f"{info.method} ({info.reason})"))
    if info.rank is not None:
        rows.append(("Rank", str(info.rank)))
    rows.append(("Iterations", f"{info.iterations}, with {info.subproblems} subproblems"))
    rows.append(("Seconds", f"{results.timing_info.wall_time:.2f}"))
    return [TextTable((), rows)]
