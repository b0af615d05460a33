"""The user's own function in `declared_9b8f572.pickle`, which names this module."""


def cheapest(gas, power):
    return min(3 * gas + power, gas + 2 * power + 1, 4 * gas**0.5 + 3 * power)
