"""WaveSurfer's HDF5 files.

They are read with h5py, since PyWaveSurfer requires NumPy 1. The stimulus is not rebuilt: record
the amplifier's current monitor, or give the steps.
"""

import math
import re
from typing import Any

import numpy as np

from gbar._recordings.readers.files import natural
from gbar._recordings.readers.source import Channel, Series, Source
from gbar._recordings.recording import Floats
from gbar._support.errors import RecordingError

_TIMEBASE_HZ = 1e8
_LAST_WITH_NOMINAL_RATE = 0.912  # until then the header gave the rate asked for, not the board's


def recognises(file: Any) -> bool:
    return "header" in file and bool(_sweep_names(file))


def _sweep_names(file: Any) -> list[str]:
    return sorted((x for x in file if re.fullmatch(r"(sweep|trial)_\d+", x)), key=natural)


def read_wavesurfer(name: str, file: Any) -> Source:
    def field(new: str, old: str) -> Any:
        """Version 0.95 moved the fields out of their group."""
        for key in (f"header/{new}", f"header/Acquisition/{old}"):
            if key in file:
                return file[key][()]
        raise RecordingError(
            f"{name} is from an early WaveSurfer, and lacks {old}, so its counts cannot be "
            "scaled. Add the board's calibration with WaveSurfer's own tools, or export it."
        )

    polynomials = field("AIScalingCoefficients", "AnalogScalingCoefficients")
    active = np.flatnonzero(field("IsAIChannelActive", "IsAnalogChannelActive"))
    names, units, volts_per_unit = (
        np.ravel(field(f"AIChannel{x}", f"AnalogChannel{x}"))[active]
        for x in ("Names", "Units", "Scales")
    )
    rate_hz = float(np.ravel(field("AcquisitionSampleRate", "SampleRate"))[0])
    version = np.ravel(file["header"].get("VersionString", [b"0"]))[0].decode()
    if float(".".join(version.split(".")[:2])) <= _LAST_WITH_NOMINAL_RATE:
        rate_hz = _TIMEBASE_HZ / math.floor(_TIMEBASE_HZ / rate_hz)

    def series(counts: Any, i: int) -> Series:
        def scaled(x: Any) -> Floats:
            return np.polyval(polynomials[i][::-1], np.asarray(x, float)) / volts_per_unit[i]

        blank = float(scaled(0))
        return Series(counts.shape[1], lambda a, b: scaled(counts[i, a:b]), rate_hz, blank=blank)

    sweeps = [file[f"{key}/analogScans"] for key in _sweep_names(file)]
    channels = [
        Channel(label.decode(), unit.decode(), [series(counts, i) for counts in sweeps])
        for i, (label, unit) in enumerate(zip(names, units, strict=True))
    ]
    return Source(name, f"WaveSurfer {version}", channels)
