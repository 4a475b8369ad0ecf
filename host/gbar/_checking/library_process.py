"""The process that runs a user's shared library. It imports nothing but the standard library."""

import ctypes
import json
import struct
import sys
import time
from pathlib import Path

BLOCK = struct.Struct("<?I")  # whether it starts a later sweep, and its count of samples
_STATE_WORDS = 1 << 20  # the library does not say how large its state is
_FRESH, _SATURATIONS = 0, 4


def main(folder: str, path: str, prefix: str, *numbers: str) -> None:
    every, sample_bytes, row_bytes = map(int, numbers)
    library, state, seconds = ctypes.CDLL(path), (ctypes.c_int32 * _STATE_WORDS)(), 0.0
    run = getattr(library, f"{prefix}_run")
    getattr(library, f"{prefix}_init")(state, every)
    with Path(folder, "samples").open("rb") as source, Path(folder, "rows").open("wb") as sink:
        while head := source.read(BLOCK.size):
            new_sweep, count = BLOCK.unpack(head)
            if new_sweep:
                state[_FRESH] = 1
            samples = source.read(count * sample_bytes)
            rows = ctypes.create_string_buffer(count * row_bytes)
            began = time.perf_counter()
            written = run(state, samples, rows, count)
            seconds += time.perf_counter() - began
            if not 0 <= written <= count:
                sys.exit(f"{prefix}_run returned {written} rows for {count} samples")
            sink.write(rows.raw[: written * row_bytes])
    Path(folder, "result").write_text(json.dumps([seconds, state[_SATURATIONS]]))


if __name__ == "__main__":
    main(*sys.argv[1:])
