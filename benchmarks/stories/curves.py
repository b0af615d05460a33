"""The two ways to write a size in a cost: with economies of scale, and without."""

import math


def power(size, exponent):
    return size**exponent


def straight(size, exponent):
    return size


def product(factors, curve):
    """Return the product of several criteria, or their sum in the straight model."""
    return sum(factors) if curve is straight else math.prod(factors)
