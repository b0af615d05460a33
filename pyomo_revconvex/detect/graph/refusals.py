"""Errors that point at the part of the user's model at fault."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pyomo_revconvex.detect.graph.nodes import Origin
from pyomo_revconvex.errors import UnsupportedModelError

_LONGEST_TEXT = 160
_collected: ContextVar[list[UnsupportedModelError] | None] = ContextVar("refusals", default=None)


def shortened(expression: Any) -> str:
    text = "" if expression is None else str(expression)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 4]} ..."


def refusal(origin: Origin, reason: str, remedy: str) -> UnsupportedModelError:
    return UnsupportedModelError(
        origin.component.name, shortened(origin.expression), reason, remedy
    )


def refuse(origin: Origin, reason: str, remedy: str) -> None:
    """Raise the refusal; while refusals are being collected, note it and let detection go on."""
    collected = _collected.get()
    if collected is None:
        raise refusal(origin, reason, remedy)
    collected.append(refusal(origin, reason, remedy))


@contextmanager
def collecting_refusals() -> Iterator[list[UnsupportedModelError]]:
    """Gather every obstacle. If there is one, what is detected meanwhile must not be solved."""
    collected: list[UnsupportedModelError] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def bad_data(component: Any, fault: str) -> ValueError:
    return ValueError(f"Bad data in '{component.name}': {fault}.")
