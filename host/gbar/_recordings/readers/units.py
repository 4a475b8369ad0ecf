"""Units, as files and people spell them."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A value in this unit, times `factor`, is in `base`: ms, mV, pA or uA/cm2."""

    base: str
    factor: float


_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_WORDS = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_NAMES = {"volts?": "v", "amp(ere)?s?": "a", "sec(ond)?s?": "s"}
_UNITS = {
    **{p + "s": Unit("ms", _PREFIXES[p] * 1e3) for p in ("", "m", "u")},
    **{p + "v": Unit("mV", _PREFIXES[p] * 1e3) for p in ("", "m", "u")},
    **{p + "a": Unit("pA", x * 1e12) for p, x in _PREFIXES.items()},
    **{p + "a/cm2": Unit("uA/cm2", x * 1e6) for p, x in _PREFIXES.items()},
    "a/m2": Unit("uA/cm2", 100.0),
}
# µ and ² as they come out of code pages that were not Windows-1252.
_MISDECODED = {"Âµ": "u", "Î¼": "u", "æ": "u", "ƒÊ": "u", "Â²": "2", "ý": "2"}
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*(?:in\s+)?([^()\[\]{}]*?)\s*[)\]}]\s*")


def parse_unit(text: str) -> Unit | None:
    """Case is ignored, since no neuron is recorded in megavolts."""
    for wrong, right in _MISDECODED.items():
        text = text.replace(wrong, right)
    key = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("−", "-")
    key = re.sub(r"[\s^*·._]", "", key).replace("percm", "/cm")
    key = re.sub("a/?cm-?2", "a/cm2", key)
    for long, short in (_WORDS | _NAMES).items():
        key = re.sub(long, short, key)
    return _UNITS.get(key)


def split_label(label: str) -> tuple[str, str]:
    """The name and unit in a column's label: "v (mV)", "I [nA]", "t_ms", "V/mV" or just "mV"."""
    label = label.strip()
    if match := _BRACKETED.fullmatch(label):
        return match[1], match[2]
    for separator in re.finditer(r"[\s_/,:-]+", label):
        if parse_unit(unit := label[separator.end() :]):
            return label[: separator.start()], unit
    # A lone V or A is more often a name than a unit.
    return label, label if len(label) > 1 and parse_unit(label) else ""
