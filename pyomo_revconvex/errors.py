"""The one way to refuse a model."""

from __future__ import annotations

from pyomo.contrib.solver.common.util import IncompatibleModelError


class UnsupportedModelError(IncompatibleModelError):  # type: ignore[misc]
    """The solver cannot prove a global optimum of this model, or not by the method asked for.

    Attributes
    ----------
    component : str
        Name of the objective, constraint or other component at fault.
    expression : str
        The smallest offending subexpression; empty if the component as a whole is at fault.
    reason : str
        Why it cannot be handled.
    remedy : str
        What to change.
    """

    def __init__(self, component: str, expression: str, reason: str, remedy: str) -> None:
        super().__init__(component, expression, reason, remedy)
        self.component = component
        self.expression = expression
        self.reason = reason
        self.remedy = remedy

    def __str__(self) -> str:
        where = f", at {self.expression}" if self.expression else ""
        return f"Cannot solve '{self.component}'{where}: {self.reason}. Remedy: {self.remedy}."
