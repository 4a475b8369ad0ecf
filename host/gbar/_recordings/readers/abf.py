"""Axon binary files, versions 1 and 2. pyabf reads the header, and the samples are streamed."""

import functools
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gbar._recordings.readers.source import Channel, Series, Source
from gbar._recordings.readers.timing import tidy_rate
from gbar._recordings.recording import Floats
from gbar._support.errors import RecordingError

_V1_HOLDING_LEVELS = 1394  # fDACHoldingLevel; pyabf takes the first epochs' levels instead


def read_abf(path: Path) -> Source:
    with np.printoptions():  # importing pyabf changes them
        import pyabf

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        abf = pyabf.ABF(path, loadData=False)
    count, word = abf.channelCount, np.dtype(abf._dtype)
    if path.stat().st_size < abf.dataByteStart + abf.dataPointCount * word.itemsize:
        raise RecordingError(
            f"{path.name} is truncated: it ends within its samples. Copy it again."
        )
    if abf.abfVersion["major"] == 1:
        header = abf._headerV1
        interval_us = header.fADCSampleInterval * count
        abf.holdingCommand = np.fromfile(path, "<f4", 4, offset=_V1_HOLDING_LEVELS).tolist()
    else:
        header = abf._dacSection
        interval_us = abf._protocolSection.fADCSequenceInterval

    lengths = [abf.sweepPointCount] * abf.sweepCount
    if (
        abf.sweepCount > 1
        and len(set(getattr(getattr(abf, "_synchArraySection", None), "lLength", []))) > 1
    ):
        lengths = [n // count for n in abf._synchArraySection.lLength]
    edges = list(itertools.pairwise(itertools.accumulate(lengths, initial=0)))

    def recorded(i: int) -> Channel:
        scale, offset = (abf._dataGain[i], abf._dataOffset[i]) if word.kind == "i" else (1, 0)

        def read(a: int, b: int) -> Floats:
            start = abf.dataByteStart + a * count * word.itemsize
            return (
                np.fromfile(path, word, (b - a) * count, offset=start)[i::count] * float(scale)
                + offset
            )

        whole = Series(sum(lengths), read)
        return Channel(
            _text(abf.adcNames[i]), _text(abf.adcUnits[i]), [whole.window(*e) for e in edges]
        )

    outputs = range(min(len(abf.dacUnits), len(header.nWaveformEnable), len(abf.holdingCommand)))
    enabled = [i for i in outputs if header.nWaveformEnable[i] and header.nWaveformSource[i]]
    commands = [_command(abf, i, lengths, path.name) for i in enabled if len(set(lengths)) == 1]
    rates = [tidy_rate(1e6 / interval_us, 2e-7)] * len(lengths)
    return Source(
        path.name, f"ABF {abf.abfVersionString}", [*map(recorded, range(count)), *commands], rates
    )


def _text(label: str) -> str:
    return label.replace("\0", "").strip(" ?")


def _command(abf: Any, output: int, lengths: list[int], name: str) -> Channel:
    from pyabf.stimulus import Stimulus

    @functools.lru_cache(maxsize=1)
    def waveform(sweep: int) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = np.asarray(Stimulus(abf, output).stimulusWaveform(sweep), float)[
                : lengths[sweep]
            ]
        if len(values) < lengths[sweep] or np.isnan(values).any():
            raise RecordingError(
                f"{name} records no current, and its command waveform cannot be rebuilt (it is "
                "NaN): it came from a stimulus file, or uses an unknown kind of epoch. Put the "
                "stimulus file beside it, or give the current with --current FILE."
            )
        return values

    def series(sweep: int) -> Series:
        return Series(lengths[sweep], lambda a, b: waveform(sweep)[a:b])

    sweeps = [series(sweep) for sweep in range(len(lengths))]
    return Channel(_text(abf.dacNames[output]), _text(abf.dacUnits[output]), sweeps, command=True)
