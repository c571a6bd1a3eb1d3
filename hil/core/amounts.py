"""Numbers as a reader wants them: with a unit, and with no more digits than tell something."""

import math

MOST_DIGITS = 12
FRACTIONS = {"ms": 1e-3, "µs": 1e-6}  # of a second
SHORT_S = 0.1  # a length of time below this is in milliseconds


def number(value: float, digits: int = 3) -> str:
    """Return so many significant digits. A whole number below a billion keeps all of its own."""
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def amount(value: float, unit: str, digits: int = 3) -> str:
    """Return the number with its unit. With the unit "%", the value is a share of 1.

    With a fraction of a second, it is in seconds.
    """
    if unit == "%":
        return f"{number(100 * value, digits)}%"
    if unit in FRACTIONS:
        return f"{number(value / FRACTIONS[unit], digits)} {unit}"
    return f"{number(value, digits)}{'°' if unit == 'deg' else f' {unit}'}".rstrip()


def digits_apart(one: float, other: float, least: int = 3) -> int:
    """Return how many digits it takes to tell two values apart. Equal ones take the least."""
    enough = (n for n in range(least, MOST_DIGITS + 1) if number(one, n) != number(other, n))
    return next(enough, least)


def digits_beside(value: float, limit: float, unit: str, least: int = 3) -> int:
    """Return the digits for a value and its limit. A grid's frequency needs two more."""
    return digits_apart(value, limit, max(least, 5) if unit == "Hz" and limit > 10 else least)


def without_noise(value: float, limit: float) -> float:
    """Return a value without the digits that are far too small to matter beside its limit."""
    if abs(value) >= abs(limit) / 10:
        return value
    return round(value, 3 - math.floor(math.log10(abs(limit))))


def duration(time_s: float) -> str:
    return amount(time_s, "s" if time_s >= SHORT_S else "ms" if time_s >= 1e-3 else "µs")


def instant(time_s: float) -> str:
    """Return a time in a run, to a tenth of a millisecond."""
    return f"{round(time_s, 4) + 0.0:.10g} s"
