"""The user's shared library, which has the two functions of an exported kernel."""

import dataclasses
import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from gbar._checking import library_process
from gbar._checking.subject import Outcome, Subject
from gbar._estimation.reference import shown
from gbar._estimation.run import run_from_rows
from gbar._kernels.kernel import Kernel
from gbar._recordings.recording import Recording
from gbar._support.errors import GbarError, GbarWarning, option

_PATIENCE_S, _PATIENCE_S_PER_SAMPLE = 30.0, 1e-3
_LARGEST_FIRST_VALUE = 1e9


class Library(Subject):
    """It runs in a process of its own, so that it may crash, hang, or be rebuilt between checks."""

    def __init__(self, kernel: Kernel, path: Path, prefix: str) -> None:
        self.kernel, self.design = kernel, kernel.design
        self.path, self.name, self.prefix = path, path.name, prefix

    def run(self, recording: Recording, every: int) -> Outcome:
        kernel = self.kernel
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            with (folder / "samples").open("wb") as file:
                for start, v, u, new_sweep in shown(recording, self.name):
                    file.write(library_process.BLOCK.pack(new_sweep and start > 0, len(v)))
                    file.write(kernel.encode(v, u))
            sizes = (n * kernel.word.itemsize for n in (kernel.inputs, kernel.outputs))
            self._launch(recording.samples, folder, self.path.resolve(), self.prefix, every, *sizes)
            with np.errstate(invalid="ignore"):
                rows = kernel.decode((folder / "rows").read_bytes())
            seconds, saturations = json.loads((folder / "result").read_bytes())
        if not (np.abs(rows[:1]) < _LARGEST_FIRST_VALUE).all():
            warnings.warn(
                f"The first row of {self.name} is nonsense as {kernel.arithmetic}. If it was built "
                f"for another arithmetic, give {option('arithmetic', '--arithmetic')}.",
                GbarWarning,
                stacklevel=2,
            )
        run = run_from_rows(self.design, kernel.arithmetic, rows, every)
        run = dataclasses.replace(run, saturations=saturations if kernel.fixed else 0)
        return Outcome(run, seconds * 1e6 / recording.samples)

    def _launch(self, samples: int, folder: Path, *arguments: object) -> None:
        command = [sys.executable, "-I", library_process.__file__, folder, *arguments]
        patience_s = _PATIENCE_S + _PATIENCE_S_PER_SAMPLE * samples
        try:
            done = subprocess.run(list(map(str, command)), capture_output=True, timeout=patience_s)
        except subprocess.TimeoutExpired:
            raise GbarError(f"{self.name} did not finish in {patience_s:.0f} s. Mend it.") from None
        if not (folder / "result").exists():
            said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise GbarError(
                f"{self.name} failed: {said or f'it crashed, with status {done.returncode}'}. It "
                f"must be built for this computer, model and arithmetic, with {self.prefix}_init "
                f"and {self.prefix}_run as `gbar export` declares them."
            )
