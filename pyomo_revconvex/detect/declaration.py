"""The Pyomo component by which a user declares a function of their own.

Users' pickles name this module and its class, so neither may move.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any

from pyomo.core.base.external import PythonCallbackFunction

from pyomo_revconvex.functions import EVERYTHING, Declaration, Declared, Interval
from pyomo_revconvex.run import Clock

_CURVATURES = ("concave", "quasiconcave", "convex", "quasiconvex")
_SLOPES = {"increasing": 1, "decreasing": -1, None: 0}

_Limits = tuple[float | None, float | None]


class DeclaredFunction(PythonCallbackFunction):  # type: ignore[misc]
    """A Python function whose shape you vouch for, to be called on Pyomo expressions.

    The solver needs only its values, and its answer is conditional on the declaration. A value
    that contradicts the declaration, a NaN or an exception ends the solve with a `ValueError`.

    Parameters
    ----------
    function : callable
        Takes one float for each argument and returns a float. It must be continuous.
    curvature : {"concave", "quasiconcave", "convex", "quasiconvex"}
        The first two may be minimised or bounded from above, the others maximised or bounded
        from below.
    monotonicity : {"increasing", "decreasing", None}, or one of them for each argument
        Not strict. An argument with None must be linear.
    domain : (lower, upper), or one such pair for each argument
        Where the function has values and the declared shape; None is no limit. It is a constraint
        on the arguments. The function is also called at infeasible points, but only within it.

    Examples
    --------
    >>> model.cheapest = DeclaredFunction(
    ...     lambda a, b: min(3 * a + b, a + 2 * b + 1), "concave", monotonicity="increasing"
    ... )
    >>> model.cost = Objective(expr=model.cheapest(model.x + model.y, model.z))
    """

    def __init__(
        self,
        function: Callable[..., float],
        curvature: str,
        *,
        monotonicity: str | Sequence[str | None] | None = None,
        domain: _Limits | Sequence[_Limits | None] | None = None,
        doc: str | None = None,
    ) -> None:
        if not callable(function):
            raise TypeError(f"Expected a function to declare, not {function!r}.")
        if curvature not in _CURVATURES:
            raise ValueError(f"The curvature must be one of {_CURVATURES}, not {curvature!r}.")
        self._curvature = curvature
        self._slopes = _slopes(monotonicity)
        self._domain = _domain(domain)
        super().__init__(function=function, doc=doc)

    def __call__(self, *args: Any) -> Any:
        call = super().__call__(*args)
        # Pyomo appends the function's number to the arguments.
        given = call.args[:-1]
        if not given or not all(
            isinstance(arg, Real) or (hasattr(arg, "is_numeric_type") and arg.is_numeric_type())
            for arg in given
        ):
            raise TypeError(f"'{self.name}' takes one or more numbers or scalar expressions.")
        self._declaration(len(given))
        return call

    def _for_one_solve(self, count: int, clock: Clock) -> Declared:
        return Declared(self._fcn, self._declaration(count), clock)

    def _declaration(self, count: int) -> Declaration:
        def for_each(stated: Any, what: str) -> tuple[Any, ...]:
            if not isinstance(stated, list):
                return (stated,) * count
            if len(stated) != count:
                raise ValueError(
                    f"'{self.name}' is called with {count} arguments, "
                    f"but its {what} is given for {len(stated)}."
                )
            return tuple(stated)

        slopes, domain = for_each(self._slopes, "monotonicity"), for_each(self._domain, "domain")
        return Declaration(self.name, self._curvature, slopes, domain)

    def _evaluate(self, args: list[Any], fixed: Any, fgh: int) -> Any:
        """Give `pyomo.value` the same view of the domain as the solver has."""
        *point, number = args
        declaration = self._declaration(len(point))
        inside = declaration.inside(point)
        if inside is None:
            raise ValueError(f"{declaration.call_text(point)} is outside the declared domain.")
        return super()._evaluate([*inside, number], fixed, fgh)

    def _pprint(self) -> tuple[Any, ...]:
        # Pyomo's own needs a `__qualname__`, which a partial or a callable object lacks.
        name = getattr(self._fcn, "__qualname__", type(self._fcn).__name__)
        return [("function", name), ("curvature", self._curvature)], None, None, None


def _slopes(monotonicity: Any) -> int | list[int]:
    def slope(word: Any) -> int:
        if word not in tuple(_SLOPES):
            raise ValueError(f"A monotonicity must be one of {tuple(_SLOPES)}, not {word!r}.")
        return _SLOPES[word]

    if isinstance(monotonicity, str) or not isinstance(monotonicity, Iterable):
        return slope(monotonicity)
    return [slope(word) for word in monotonicity]


def _domain(domain: Any) -> Interval | list[Interval]:
    if isinstance(domain, Iterable):
        domain = list(domain)
        if any(isinstance(entry, Iterable) for entry in domain):
            return [_interval(entry) for entry in domain]
    return _interval(domain)


def _interval(bounds: Any) -> Interval:
    if bounds is None:
        return EVERYTHING
    try:
        lower, upper = bounds
        low = -math.inf if lower is None else float(lower)
        high = math.inf if upper is None else float(upper)
        if low < high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise ValueError(f"A domain must be (lower, upper) with lower < upper, not {bounds!r}.")
