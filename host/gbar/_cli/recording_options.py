"""The flags that say how to read a recording."""

import argparse
from typing import Any

from gbar._recordings.readers import read
from gbar._recordings.recording import Recording
from gbar._support.errors import GbarError
from gbar._support.quantities import parse_quantity, parse_rate_hz


def add_recording_arguments(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    formats = "a recording: ABF, ATF, NWB, Igor, NumPy or a text table"
    without = "" if required else "; without one, a simulated cell"
    parser.add_argument(
        "file", metavar="FILE", nargs=None if required else "?", help=formats + without
    )
    add = parser.add_argument_group("reading the recording").add_argument
    add("--current", metavar="FILE", help="the file that holds u, if it is apart from v")
    add("--sweep", type=_sweeps, metavar="N", help="from 0: 3, 0,2,5-8 or all (the default)")
    add("--rate", type=parse_rate_hz, help="the sample rate, such as 50kHz")
    add("--v-unit", metavar="UNIT", help="V, mV or uV")
    add("--u-unit", metavar="UNIT", help="A, nA, pA or uA/cm2")
    add("--v-channel", metavar="N|NAME", help="the voltage's channel, if units do not decide")
    add("--u-channel", metavar="N|NAME", help="the current's channel, if units do not decide")
    add("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark, if it is ambiguous")
    add("--resample", type=parse_rate_hz, metavar="RATE", help="interpolate onto an even grid")
    add(
        "--bridge",
        type=megohms,
        default=0.0,
        metavar="MOHM",
        help="uncompensated electrode resistance",
    )
    add(
        "--junction",
        type=millivolts,
        default=0.0,
        metavar="MV",
        help="junction potential, taken from v",
    )


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    same = ("current", "sweep", "v_unit", "u_unit", "v_channel", "u_channel", "decimal")
    renamed = {
        "rate_hz": "rate",
        "resample_hz": "resample",
        "bridge_mohm": "bridge",
        "junction_mv": "junction",
    }
    return {key: getattr(args, renamed.get(key, key)) for key in (*same, *renamed)}


def recording_from(args: argparse.Namespace) -> Recording:
    return read(args.file, **reading_options(args))


def millivolts(text: str) -> float:
    return parse_quantity(text, {"": 1, "mV": 1}, "14mV")


def megohms(text: str) -> float:
    return parse_quantity(text, {"": 1, "M": 1, "MOhm": 1, "MΩ": 1}, "8MOhm")


def _sweeps(text: str) -> list[int] | None:
    if text == "all":
        return None
    spans = [item.split("-") for item in text.replace(" ", "").split(",")]
    if not all(len(span) < 3 and all(x.isdecimal() and len(x) < 7 for x in span) for span in spans):
        raise GbarError(f"Cannot read --sweep {text!r}. Give numbers from 0, as in 3 or 0,2,5-8.")
    if any(int(span[0]) > int(span[-1]) for span in spans):
        raise GbarError(f"--sweep {text} runs backwards. Put the lower number first.")
    return [k for span in spans for k in range(int(span[0]), int(span[-1]) + 1)]
