"""The user's own function in the pickles here, which name this module."""


def cheapest(gas, power):
    return min(3 * gas + power, gas + 2 * power + 1, 4 * gas**0.5 + 3 * power)
