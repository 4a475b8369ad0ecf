"""One run of the observer in some arithmetic, scored against float64."""

from dataclasses import dataclass

import numpy as np

from gbar._estimation.compare import compare
from gbar._estimation.reference import reference
from gbar._estimation.run import Run, run_from_rows
from gbar._kernels.design import Design
from gbar._kernels.fixed import Formats
from gbar._kernels.host import rows_from
from gbar._kernels.interpreter import Interpreter
from gbar._kernels.kernel import Kernel
from gbar._kernels.program import trace
from gbar._recordings.recording import Floats, Recording

_ROWS = 400


@dataclass(frozen=True)
class Score:
    """`error` is the least tolerance with which `check` would pass."""

    error: float
    max_rel_error: float  # of the estimates, after the start-up transient
    saturations: dict[str, int]

    def meets(self, tolerance: float) -> bool:
        return self.error <= tolerance and not self.saturations


class Trial:
    """A design, a recording and its reference. It is sent whole to the workers."""

    def __init__(self, design: Design, recording: Recording, expected: Run | None = None) -> None:
        self.design, self.recording = design, recording
        self.every = max(1, recording.samples // _ROWS)
        self.expected = expected or reference(recording, design, self.every)

    def fixed(self, formats: Formats) -> Score:
        interpreter = Interpreter(trace(self.design.spec, "fixed"), formats)
        rows = interpreter.run(self.recording.blocks(), self.every)
        return self._score(rows, {k: int(n) for k, n in interpreter.statistics.items() if n})

    def float16(self) -> Score:
        interpreter = Interpreter(trace(self.design.spec, "fixed"), half=True)
        return self._score(interpreter.run(self.recording.blocks(), self.every), {})

    def float32(self) -> Score:
        return self._score(
            rows_from(Kernel(self.design, "float32"), self.recording.blocks(), self.every), {}
        )

    def _score(self, rows: Floats, saturations: dict[str, int]) -> Score:
        run = run_from_rows(self.design, "fixed", rows, self.every)
        comparison = compare(run, self.expected, self.design, tolerance=1.0)
        error = max(float(np.max(x / comparison.allowed)) for x in comparison.errors.values())
        return Score(error, comparison.max_rel_error, saturations)
