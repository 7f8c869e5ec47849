"""Numbers as text."""

import math


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def from_log(log_value: float, digits: int = 4) -> str:
    """exp(log_value), by its exponent where a float would overflow or underflow."""
    if abs(log_value) < 700 or not math.isfinite(log_value):
        return number(math.exp(log_value), digits)
    exponent = math.floor(log_value / math.log(10))
    mantissa = float(f"{10 ** (log_value / math.log(10) - exponent):.{digits}g}")
    if mantissa >= 10:
        mantissa, exponent = 1.0, exponent + 1
    return f"{mantissa:.{digits}g}e{exponent:+d}"


def probability(log_p: float, log_complement: float, digits: int = 4) -> str:
    """A probability that shows as 0 or 1 only when it is."""
    if -math.inf < log_complement < -digits * math.log(10):
        return f"1 - {from_log(log_complement, digits - 1)}"
    return from_log(log_p, digits)


def interval(low: float, high: float, least: int = 4) -> str:
    digits = digits_to_resolve(max(abs(low), abs(high)), high - low, least)
    return f"[{number(low, digits)}, {number(high, digits)}]"


def digits_to_resolve(size: float, width: float, least: int = 4) -> int:
    """Significant digits that show two of an interval's width."""
    if not 0 < width < size < math.inf:
        return least
    return min(15, max(least, math.ceil(math.log10(size / width)) + 1))


def share(p: float) -> str:
    """A probability that doesn't round to a certainty."""
    return "> 0.9999" if p > 0.9999 else "< 0.0001" if p < 0.0001 else f"{p:.4f}"
