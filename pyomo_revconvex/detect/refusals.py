"""Errors that point at the part of the user's model at fault."""

from __future__ import annotations

from typing import Any

from pyomo_revconvex.detect.graph import Origin
from pyomo_revconvex.errors import UnsupportedModelError

_LONGEST_TEXT = 160


def shortened(expression: Any) -> str:
    text = "" if expression is None else str(expression)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 4]} ..."


def refusal(origin: Origin, reason: str, remedy: str) -> UnsupportedModelError:
    return UnsupportedModelError(
        origin.component.name, shortened(origin.expression), reason, remedy
    )


def bad_data(component: Any, fault: str) -> ValueError:
    return ValueError(f"Bad data in '{component.name}': {fault}.")
