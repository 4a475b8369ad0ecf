"""Fixed-point format files: versioned JSON, with the word and fraction bits of every signal."""

import warnings
from pathlib import Path
from typing import Any, get_args

from gbar._kernels.design import Design
from gbar._kernels.fixed import Format, Formats, Rounding, signals_of
from gbar._kernels.program import Program
from gbar._kernels.ranges import default_formats
from gbar._support.errors import GbarError, GbarWarning
from gbar._support.files import PathLike, read_versioned, write_versioned

VERSION = 1


def _purpose(design: Design) -> dict[str, Any]:
    """What a set of formats is only good for, since the signals' ranges depend on it."""
    spec = design.spec
    settings = ("output_error", "alpha", "beta", "gamma", "stride", "safeguards", "nonnegative")
    return {
        "parameters": list(design.names),
        "u_unit": design.model.u_unit,
        "rate_hz": design.rate_hz,
        **{name: spec[name] for name in settings},
    }


def save_formats(path: PathLike, formats: Formats, design: Design) -> None:
    signals = {name: list(format_) for name, format_ in formats.signals.items()}
    body = {"model": design.model.name, "made_for": _purpose(design), "rounding": formats.rounding}
    write_versioned(path, "formats", VERSION, body | {"signals": signals})


def resolve_formats(given: Formats | PathLike | None, design: Design, program: Program) -> Formats:
    """The formats given, those in the file given, or the defaults."""
    if isinstance(given, Formats):
        return given
    if given is None:
        return default_formats(design, program)

    name, body = Path(given).name, read_versioned(given, "formats", VERSION)
    try:
        signals = {key: Format(*pair) for key, pair in body["signals"].items()}
        rounding, made_for = body["rounding"], dict(body["made_for"])
    except (KeyError, TypeError, ValueError, AttributeError):
        raise GbarError(f"{name} is damaged. Make it again with `gbar precision`.") from None
    if rounding not in get_args(Rounding):
        raise GbarError(f"{name}: rounding must be one of {', '.join(get_args(Rounding))}.")
    for key, (word, fraction) in signals.items():
        if not (type(word) is type(fraction) is int and 2 <= word <= 32 and abs(fraction) <= 200):
            raise GbarError(f"{name}: {key} must be [word, fraction], with a word of 2 to 32 bits.")
    for key, value in _purpose(design).items():
        if made_for.get(key, value) != value:
            raise GbarError(
                f"{name} was made for {key} = {made_for[key]}, not {value}. Use the same model "
                "and settings, or run `gbar precision` again."
            )
    if missing := signals_of(program) - signals.keys():
        warnings.warn(
            f"{name} has no format for {len(missing)} signal(s), which take their defaults. "
            "Run `gbar precision` again to tune them.",
            GbarWarning,
            stacklevel=2,
        )
        signals = dict(default_formats(design, program).signals) | signals
    return Formats(signals, rounding)
