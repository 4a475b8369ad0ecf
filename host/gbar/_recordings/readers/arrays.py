"""NumPy's files, and arrays and Neo signals in memory."""

from pathlib import Path
from typing import Any

import numpy as np

from gbar._recordings.readers.columns import source_from_columns
from gbar._recordings.readers.source import Channel, Series, Source
from gbar._recordings.readers.units import split_label
from gbar._recordings.recording import Floats
from gbar._support.errors import RecordingError

_RATE_KEYS = ("rate_hz", "rate", "fs", "sampling_rate", "sample_rate")
_MOST_CHANNELS = 2000


def read_npy(path: Path) -> Source:
    def load() -> Any:  # mapped anew for each block, so that the pages read do not pile up
        return np.load(path, mmap_mode="r", allow_pickle=False)

    return source_from_columns(path.name, "NumPy array", _columns(load, "", path.name))


def read_npz(path: Path) -> Source:
    """Arrays are labelled by their keys. `rate_hz`, and `KEY_unit` as text, may accompany them."""
    with np.load(path, allow_pickle=False) as archive:
        arrays = {key: archive[key] for key in archive.files}
    if not all(isinstance(x, np.ndarray) for x in arrays.values()):
        raise RecordingError(f"{path.name} is a zip file, such as a workbook. Save it as CSV.")
    single = {key: x.item() for key, x in arrays.items() if x.size == 1}
    columns = []
    for key, array in arrays.items():
        if key not in single:
            for column in _columns(lambda x=array: x, key, path.name):
                column.unit = str(single.get(f"{key}_unit", column.unit))
                columns.append(column)
    source = source_from_columns(path.name, "NumPy archive", columns)
    if rate := next((single[key] for key in _RATE_KEYS if key in single), None):
        source.rates_hz = [float(rate)] * source.sweeps
    return source


def from_memory(data: Any) -> Source:
    """An array; or a Neo signal, a list of them, a Segment, or a Block of sweeps."""
    segments = getattr(data, "segments", [data])
    sweeps = [
        getattr(s, "analogsignals", s if isinstance(s, list | tuple) else [s]) for s in segments
    ]
    if not all(len(sweep) and all(hasattr(x, "sampling_rate") for x in sweep) for sweep in sweeps):
        array = np.asarray(data)
        return source_from_columns("the array", "array", _columns(lambda: array, "", "the array"))

    channels: dict[tuple[int, int], Channel] = {}
    rates = []
    for sweep in sweeps:
        found = {float(signal.sampling_rate.rescale("Hz")) for signal in sweep}
        if len(found) > 1:
            raise RecordingError("The Neo signals differ in sample rate. Resample one.")
        rates.append(found.pop())
        for i, signal in enumerate(sweep):
            for j, values in enumerate(signal.magnitude.T):
                blank = Channel(signal.name or f"signal {i}", signal.dimensionality.string, [])
                channels.setdefault((i, j), blank).sweeps.append(Series.of(values))
    return Source("the Neo signals", "Neo", list(channels.values()), rates)


def _columns(load: Any, label: str, name: str) -> list[Channel]:
    """The channels of the array that `load()` gives. Time runs along its longer axis."""
    array = load()
    if array.dtype.names and array.ndim == 1:
        fields = array.dtype.names
        return [c for field in fields for c in _columns(lambda f=field: load()[f], field, name)]
    flat = array.ndim == 1 or (array.ndim == 2 and min(array.shape) <= _MOST_CHANNELS)
    if array.dtype.kind not in "fiu" or not flat or not array.size:
        raise RecordingError(
            f"{name} holds {array.dtype} values of shape {array.shape}. Give real numbers, with a "
            "row for each sample and a column for each channel."
        )

    def table() -> Any:
        x = load()
        return x[:, None] if x.ndim == 1 else x if x.shape[0] >= x.shape[1] else x.T

    def series(i: int) -> Series:
        def read(a: int, b: int) -> Floats:
            return np.array(table()[a:b, i], dtype=float)

        return Series(len(table()), read)

    own_name, unit = split_label(label)
    return [Channel(own_name or f"column {i}", unit, [series(i)]) for i in range(table().shape[1])]
