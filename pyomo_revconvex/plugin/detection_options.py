"""The options of what reads a model without solving it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyomo_revconvex.plugin.options import declare_options, resolve, to_settings
from pyomo_revconvex.run import Settings


def detection_settings(options: Mapping[str, Any]) -> Settings:
    """Return the settings, checked as the solver checks them."""
    for name in options.keys() - {"max_rank"}:
        raise ValueError(f"Unknown option '{name}'. The only option is max_rank.")
    return to_settings(resolve(declare_options(), options))
