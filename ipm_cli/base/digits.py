"""Numbers in words, with the digits that show a small difference on a large offset."""

import math

_MOST = 15
_ROUND_OFF = 1e-13  # of a value; a smaller difference deserves no digits


def resolved(value: float, difference: float, digits: int = 6) -> str:
    """With so many digits, or with more if two of the `difference` need them."""
    if _ROUND_OFF * abs(value) < abs(difference) < abs(value):
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(abs(difference))) + 2
        digits = min(max(digits, needed), _MOST)
    return f"{value:.{digits}g}"


def ends(low: float, high: float, digits: int = 6, between: str = " to ") -> str:
    """Those of a range."""
    return between.join(resolved(end, high - low, digits) for end in (low, high))


def interval(low: float, high: float, digits: int = 6) -> str:
    """In brackets."""
    return f"[{ends(low, high, digits, ', ')}]"
