"""The search for the shortest words that meet a tolerance."""

from collections.abc import Callable, Mapping, Sequence

from gbar._kernels.fixed import Format, Formats
from gbar._kernels.signals import parts

LONGEST, SHORTEST = 32, 8
Words = Mapping[str, int]  # for each group of signals
Meets = Callable[[Sequence[Words]], list[bool]]  # tries several candidates at once


def group_of(signal: str, prefixes: Sequence[str]) -> str:
    """The variable of the step that a signal is an instance of: theta, carry, gates.w."""
    return parts(signal, prefixes)[1]


def shortened(formats: Formats, words: Words, prefixes: Sequence[str]) -> Formats:
    """The same ranges, with each group cut to its word length by dropping fraction bits."""
    signals = {}
    for name, (word, fraction, _) in formats.signals.items():
        new = words[group_of(name, prefixes)]
        signals[name] = Format(new, fraction - (word - new))
    return Formats(signals, formats.rounding)


def needs(groups: Sequence[str], meets: Meets) -> dict[str, int]:
    """The fewest bits that each group can have while the rest have 32, by bisection."""
    low, high = dict.fromkeys(groups, SHORTEST), dict.fromkeys(groups, LONGEST)
    while open_ := [group for group in groups if low[group] < high[group]]:
        tried = {group: (low[group] + high[group]) // 2 for group in open_}
        candidates = [
            dict.fromkeys(groups, LONGEST) | {group: bits} for group, bits in tried.items()
        ]
        for (group, bits), passed in zip(tried.items(), meets(candidates), strict=True):
            low[group], high[group] = (low[group], bits) if passed else (bits + 1, high[group])
    return high


def ladder(alone: Words) -> list[Words]:
    """Ever longer candidates. Errors add up, so groups need more together than each did alone.

    The longest word, which matters most, grows at half the pace of the others.
    """
    top = max(alone.values())
    extras = range(max(2 * (LONGEST - top), LONGEST - min(alone.values())) + 1)
    return [{g: min(bits + k, top + k // 2, LONGEST) for g, bits in alone.items()} for k in extras]


def first_safe(passes: Sequence[bool]) -> int:
    """The first rung from which every longer one passes: a lone pass below it is luck."""
    failures = [k for k, passed in enumerate(passes) if not passed]
    return min(max(failures, default=-1) + 1, len(passes) - 1)
