"""MATLAB files. Names are labels, and a matrix, a cell array or a struct array holds sweeps."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gbar._recordings.readers.formats.arrays import from_labelled
from gbar._recordings.readers.formats.extras import library
from gbar._recordings.readers.source import Channel, Series, Source
from gbar._recordings.readers.timing import tidy_rate


def read_matlab(path: Path) -> Source:
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        if is_hdf5:
            variables = library("pymatreader", "matlab", path).read_mat(path)
        else:
            from scipy.io import loadmat

            variables = loadmat(file, simplify_cells=True)
    variables = {key: x for key, x in variables.items() if not key.startswith("__")}
    if exported := [_from_spike2(key, x) for key, x in variables.items() if _is_spike2(x)]:
        return Source(path.name, "MATLAB, from Spike2", exported)
    return from_labelled(path.name, "MATLAB", _flattened(variables), rows=False)


def _flattened(fields: dict[str, Any]) -> dict[str, Any]:
    """Each field by its own name, or after its struct's if that is taken."""
    flat: dict[str, Any] = {}
    for key, x in fields.items():
        if isinstance(x, list) and x and all(isinstance(item, dict) for item in x):
            x = {field: [item.get(field) for item in x] for field in x[0]}  # a struct array
        if isinstance(x, dict):
            for field, value in _flattened(x).items():
                flat[f"{key}.{field}" if field in flat or field in fields else field] = value
        elif isinstance(x, list) and x and all(np.isscalar(y) and y == x[0] for y in x):
            flat[key] = x[0]  # such as a rate that every sweep repeats
        else:
            flat[key] = x
    return flat


def _is_spike2(variable: Any) -> bool:
    return isinstance(variable, dict) and {"values", "interval", "units"} <= variable.keys()


def _from_spike2(key: str, fields: dict[str, Any]) -> Channel:
    """Whole numbers are still ADC counts. The columns of a matrix are frames."""
    values = np.asarray(fields["values"])
    counts = values.dtype.kind == "i"
    scale, offset = (fields["scale"], fields["offset"]) if counts else (1.0, 0.0)
    timing = {
        "rate_hz": tidy_rate(1 / float(fields["interval"]), 1e-9),
        "start_ms": 1000 * float(fields.get("start", 0)),
    }
    sweeps = [Series.of(x, scale, offset, **timing) for x in values.reshape(len(values), -1).T]
    words = {field: x for field, x in fields.items() if isinstance(x, str)}
    return Channel(words.get("title", key), words.get("units", ""), sweeps)
