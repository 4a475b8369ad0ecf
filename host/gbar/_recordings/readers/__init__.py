"""Reading recordings. Each format has a module that lists its channels; the rest is common."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from gbar._recordings.readers import abf, arrays, atf, igor, nwb, text
from gbar._recordings.readers.assemble import Corrections, Timing, assemble, rate_of
from gbar._recordings.readers.choose import Request, choose
from gbar._recordings.readers.source import Source
from gbar._recordings.recording import CurrentUnit, Recording
from gbar._recordings.survey import Survey
from gbar._support.errors import GbarWarning, RecordingError


class Reading(NamedTuple):
    recording: Recording
    survey: Survey
    format: str
    sweeps_in_file: int


def read(
    source: Any,
    *,
    current: Any = None,
    sweep: int | Sequence[int] | None = None,
    rate_hz: float | None = None,
    v_unit: str | None = None,
    u_unit: str | None = None,
    v_channel: int | str | None = None,
    u_channel: int | str | None = None,
    decimal: str | None = None,
    resample_hz: float | None = None,
    bridge_mohm: float = 0.0,
    junction_mv: float = 0.0,
) -> Recording:
    """Read a current-clamp recording, or raise a `RecordingError` that says what would settle it.

    Args:
        source: an ABF, ATF, NWB, Igor, NumPy or text file; an array; or Neo signals.
        current: the same, if u is kept apart from v.
        sweep: which sweeps to take, counted from 0. By default, all.
        rate_hz, v_unit, u_unit: what the source does not say. The units overrule its labels.
        v_channel, u_channel: a channel's number or name, where units do not decide.
        decimal: "." or ",", where a text file is ambiguous.
        resample_hz: interpolate onto an even grid at this rate.
        bridge_mohm: electrode resistance left uncompensated. u times this is taken from v.
        junction_mv: the liquid junction potential, which is taken from v.
    """
    return examine(**locals()).recording


def examine(source: Any, **options: Any) -> Reading:
    """`read`, with what was found along the way."""
    get = options.get
    with contextlib.ExitStack() as stack:
        voltages = stack.enter_context(_open(source, get("decimal")))
        apart = get("current") is not None
        currents = stack.enter_context(_open(get("current"), get("decimal"))) if apart else voltages
        v, u = (Request(role, get(f"{role}_unit"), get(f"{role}_channel")) for role in "vu")
        recording = assemble(
            (voltages, currents),
            choose(voltages, currents, v, u),
            get("sweep"),
            Timing(get("rate_hz"), get("resample_hz")),
            Corrections(get("bridge_mohm") or 0.0, get("junction_mv") or 0.0),
        )
    survey = Survey(recording)
    if survey.voltage_clamped:
        raise RecordingError(
            f"{recording.source} is a voltage-clamp recording: v moves in square steps. "
            "gbar needs current clamp."
        )
    for doubt in survey.doubts():
        warnings.warn(f"{recording.source}: {doubt}", GbarWarning, stacklevel=3)
    return Reading(recording, survey, voltages.format, voltages.sweeps)


def read_waveform(path: Path, u_unit: CurrentUnit) -> tuple[list[float], float]:
    """A conductance over time, in the unit that goes with `u_unit`, and its sample rate."""
    wanted = {"pA": {"ns": 1, "us": 1e3, "ps": 1e-3}, "uA/cm2": {"ms/cm2": 1, "s/cm2": 1e3}}[u_unit]
    with _open(path, None) as source:
        if len(source.channels) != 1 or source.sweeps != 1:
            raise RecordingError(
                f"{path.name} must hold a time column and one conductance. Remove the rest."
            )
        (channel,) = source.channels
        unit = channel.unit.lower().translate(str.maketrans("²µμ", "2uu", "^ "))
        if unit and unit not in wanted:
            expected = "nS" if u_unit == "pA" else "mS/cm2"
            raise RecordingError(
                f"{path.name} is in {channel.unit}, but the model takes {expected}. Convert it."
            )
        series = channel.sweeps[0]
        g = series.read(0, series.length) * wanted.get(unit, 1)
        return g.tolist(), rate_of((source, source), 0, None)


@contextlib.contextmanager
def _open(source: Any, decimal: str | None) -> Iterator[Source]:
    """A file is known by its first bytes, whatever its name, except for Igor's, which have none."""
    if decimal not in (None, ".", ","):
        raise RecordingError(f"The decimal mark cannot be {decimal!r}. Give '.' or ','.")
    if not isinstance(source, str | PathLike):
        yield arrays.from_memory(source)
        return
    path = Path(source)
    try:
        with path.open("rb") as file:
            magic = file.read(16)
    except OSError as error:
        raise RecordingError(f"Cannot read {path}: {error.strerror}. Check the path.") from None

    suffix = path.suffix.lower()
    with contextlib.ExitStack() as stack:
        try:
            if magic[:4] in (b"ABF ", b"ABF2") or suffix == ".abf":
                opened = abf.read_abf(path)
            elif magic.startswith(b"\x89HDF") or suffix == ".nwb":
                opened = stack.enter_context(nwb.open_nwb(path))
            elif magic.startswith(b"\x93NUMPY") or suffix == ".npy":
                opened = arrays.read_npy(path)
            elif magic.startswith(b"PK\x03\x04"):
                opened = arrays.read_npz(path)
            elif suffix == ".ibw":
                opened = igor.read_igor(path)
            elif (
                magic.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").upper().startswith(b"ATF")
            ):
                opened = atf.read_atf(path, decimal)
            else:
                opened = text.read_text(path, decimal)
        except RecordingError:
            raise
        except Exception as error:  # each library has its own ways to fail on a damaged file
            raise RecordingError(
                f"{path.name} is truncated, damaged or not what its name says "
                f"({str(error)[:200] or type(error).__name__}). Copy or export it again."
            ) from error
        yield opened
