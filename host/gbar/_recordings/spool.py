"""A table of numbers that moves from memory to a temporary file when it grows large."""

import tempfile
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbar._recordings.naming import named
from gbar._support.errors import RecordingError

MOST_SAMPLES = 1_000_000_000  # five and a half hours at 50 kHz
_IN_MEMORY_BYTES = 32 << 20


def check_size(samples: float, source: str) -> None:
    if samples > MOST_SAMPLES:
        raise RecordingError(
            f"{source} holds about {samples:.2g} samples, and gbar reads at most "
            f"{MOST_SAMPLES:.0e}. Choose fewer sweeps with {named('sweep')}, or split the file."
        )


class Spool:
    """Rows of float64, appended in blocks and read back by slice."""

    def __init__(self, columns: int) -> None:
        self.shape = (0, columns)
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self.shape[0]

    def append(self, rows: NDArray[Any]) -> None:
        try:
            self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(rows, dtype=np.float64).tobytes())
        except OSError as error:
            raise RecordingError(
                f"Cannot hold the recording in {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space, or point TMPDIR at a larger disk."
            ) from None
        self.shape = (len(self) + len(rows), self.shape[1])

    def __getitem__(self, rows: slice) -> NDArray[np.float64]:
        start, stop, _ = rows.indices(len(self))
        width = 8 * self.shape[1]
        self._file.seek(start * width)
        data = self._file.read(max(0, stop - start) * width)
        return np.frombuffer(data).reshape(-1, self.shape[1])

    def __reduce__(self) -> Any:  # a worker process gets the numbers themselves
        return np.array, (self[:],)
