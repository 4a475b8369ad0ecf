"""Numbers with units, as typed on a command line: 50kHz, 1.5s, 200pA."""

import math
import re

from gbar._support.errors import GbarError

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*")


def parse_quantity(text: str, units: dict[str, float], example: str) -> float:
    """The number in `text` times the factor of its unit. The key "" allows a bare number."""
    factors = {unit.lower(): factor for unit, factor in units.items()}
    match = _QUANTITY.fullmatch(text.replace("µ", "u").replace("μ", "u"))
    if match and match[2].lower() in factors:
        value = float(match[1]) * factors[match[2].lower()]
        if math.isfinite(value):
            return value
    known = ", ".join(unit for unit in units if unit)
    raise GbarError(f"Cannot read {text!r}. Give a number and a unit ({known}), such as {example}.")


def _positive(value: float, text: str) -> float:
    if value <= 0:
        raise GbarError(f"{text!r} is not above zero. Give a positive value.")
    return value


def parse_rate_hz(text: str) -> float:
    return _positive(parse_quantity(text, {"": 1, "Hz": 1, "kHz": 1e3}, "20kHz"), text)


def parse_time_ms(text: str) -> float:
    return parse_quantity(text, {"us": 1e-3, "ms": 1, "s": 1e3, "min": 6e4, "h": 3.6e6}, "1.5s")


def parse_duration_ms(text: str) -> float:
    return _positive(parse_time_ms(text), text)


def parse_picofarads(text: str) -> float:
    return _positive(parse_quantity(text, {"": 1, "pF": 1}, "50pF"), text)
