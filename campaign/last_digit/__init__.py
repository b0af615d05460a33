"""Families whose answer lies at the last digit of their data.

Each lists points among which an optimum lies. Pyomo's own arithmetic picks the best that is
feasible on the model as it was written, so a rounding error in the data is part of the model.
"""

from __future__ import annotations

from collections.abc import Callable
from random import Random

from campaign.cases import Case
from campaign.last_digit.jumps import (
    percentages_at_bounds,
    ratio_jumps,
    whole_log_means,
    whole_percentages,
)
from campaign.last_digit.magnitudes import reporting_rows, tiny_bounds
from campaign.last_digit.pinned import near_misses, through_a_bound, through_a_vertex

LAST_DIGIT_FAMILIES: tuple[Callable[[Random], Case], ...] = (
    *(through_a_bound, through_a_vertex, near_misses),
    *(whole_percentages, percentages_at_bounds, ratio_jumps, whole_log_means),
    *(tiny_bounds, reporting_rows),
)
