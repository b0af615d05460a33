"""Prices: the KKT multipliers of the model as it was written, with its integers fixed.

In: a `WrittenModel` and the best point of a search, proved or not. Out: `Prices`, which have been
checked, and the reason for each that is missing. Nothing here bears on a bound or a status. It
imports `detect`, `subsolvers` and all below them.
"""

from pyomo_revconvex.prices.pricing import Prices, find_prices

__all__ = ["Prices", "find_prices"]
