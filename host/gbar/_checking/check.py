"""The main job: stream a recording through a board, and hold its answers to float64."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from gbar._boards.board import Board
from gbar._boards.connect import opened
from gbar._boards.device import Device, pick_kernel
from gbar._boards.stream import Stream
from gbar._estimation.compare import Comparison, Difference, compare
from gbar._estimation.reference import reference
from gbar._estimation.run import Run, run_from_rows, with_context
from gbar._estimation.scaling import design_for
from gbar._kernels.kernel import Kernel
from gbar._kernels.program import Arithmetic
from gbar._models import load_model
from gbar._models.model import Model
from gbar._models.settings import Settings
from gbar._recordings.recording import Recording
from gbar._simulator.simulate import example_cell
from gbar._support.errors import BoardError, GbarWarning, require
from gbar._support.files import PathLike
from gbar._support.progress import progress
from gbar_core.header import COUNTDOWN, SATURATIONS

_ROW_MS = 10.0
_FEWEST_ROWS, _MOST_ROWS = 50, 20_000
_REPLAY_S = 20.0  # the most board time to spend on finding the exact sample of a failure


@dataclass(frozen=True, eq=False, kw_only=True)
class Check:
    """A board's run beside the float64 reference.

    Attributes:
        difference: the first sample and quantity out of tolerance, if any.
        max_rel_error: the estimates' largest relative error after the start-up transient.
        us_per_sample: the kernel's time, by the board's own clock.
        bytes_per_sample: traffic on the link, both ways.
        repeats: frames that had to be sent again.
        resumptions: times that the run went on from a checkpoint after contact was lost.
    """

    recording: Recording
    run: Run
    reference: Run
    device: Device
    kernel: str
    difference: Difference | None
    max_rel_error: float
    tolerance: float
    us_per_sample: float
    bytes_per_sample: float
    repeats: int
    resumptions: int
    _comparison: Comparison

    @property
    def passed(self) -> bool:
        return self.difference is None

    @property
    def estimates(self) -> dict[str, float]:
        return self.run.estimates


class Interrupted(BoardError):
    """Contact with the board was lost for good. `partial` is the run as far as it got."""

    def __init__(self, message: str, partial: Run) -> None:
        super().__init__(message)
        self.partial = partial


def check(
    recording: Recording | None = None,
    model: Model | PathLike = "hh",
    *,
    board: Board | str = "virtual",
    kernel: str | None = None,
    arithmetic: Arithmetic | None = None,
    settings: Settings | None = None,
    formats: PathLike | None = None,
    tolerance: float | None = None,
    every: int | None = None,
) -> Check:
    """Flash the board if it is stale, stream the recording through it, and compare.

    Args:
        recording: by default, a simulated cell whose values differ from the model's.
        kernel: "native", "viper" or "ulab". By default, the fastest that the board can run.
        arithmetic: "float32" or "fixed". By default float32, if the kernel has it.
        formats: a fixed-point format file from `precision`.
        tolerance: on relative error. By default 1e-3 for float32 and 5e-3 for fixed point.
        every: samples between the rows that the board returns. By default, about 10 ms.
    """
    require(tolerance is None or 0 < tolerance < math.inf, "The tolerance", tolerance, "positive")
    require(every is None or 0 < every < 2**30, "--every", every, "1 or more")
    model = load_model(model)
    with opened(board) as ready:
        device = ready.device
        kind, arithmetic_used = pick_kernel(
            device, kernel, arithmetic or ("fixed" if formats else None)
        )
        if recording is None:
            recording = example_cell(model, 100.0 if device.kind == "emulator" else 2000.0)
        design = design_for(recording, model, settings)
        built = Kernel(design, arithmetic_used, formats)
        every = min(every or _row_spacing(recording, design.stride), recording.samples)
        expected = reference(recording, design, every)

        if not expected._has_moved:
            warnings.warn(
                f"The estimates never move on {recording.source}, so this check tests only the "
                "filtering. Give a longer recording, in which the cell spikes.",
                GbarWarning,
                stacklevel=2,
            )

        stream = Stream(ready, built, kind, every)
        run = run_on(stream, recording, every)
        status, traffic = stream.status(), dataclasses.replace(stream.traffic)
        us_per_sample = status["busy_us"] / max(status["samples"], 1)
        comparison = compare(run, expected, design, tolerance)
        difference = comparison.difference or _miscount(stream, run, every)

        def replay(stop: int) -> Difference | None:
            part = recording.part(0, stop)
            again = run_on(Stream(ready, built, kind, 1), part, 1)
            exact = reference(part, design, 1)
            return compare(again, exact, design, tolerance, comparison.settled_from).difference

        slowness = 50 if device.kind == "emulator" else 1
        if difference and every > 1:
            difference = _narrowed(difference, replay, slowness * max(us_per_sample, 100) / 1e6)
    return Check(
        recording=recording,
        run=with_context(run, recording),
        reference=expected,
        device=device,
        kernel=kind,
        difference=difference,
        max_rel_error=comparison.max_rel_error,
        tolerance=comparison.tolerance,
        us_per_sample=us_per_sample,
        bytes_per_sample=traffic.bytes / recording.samples,
        repeats=traffic.repeats,
        resumptions=stream.resumptions,
        _comparison=comparison,
    )


def _row_spacing(recording: Recording, stride: int) -> int:
    """Whole periods, where the recording is long enough."""
    every = min(round(_ROW_MS * recording.rate_hz / 1000), recording.samples // _FEWEST_ROWS)
    every = max(every, recording.samples // _MOST_ROWS, 1)
    return round(every / stride) * stride or every


def run_on(stream: Stream, recording: Recording, every: int) -> Run:
    """Stream a whole recording, and read the rows."""
    kernel = stream.kernel

    def so_far() -> Run:
        return run_from_rows(
            kernel.design, kernel.arithmetic, kernel.decode(bytes(stream.rows)), every
        )

    try:
        with progress("streaming", recording.samples) as advance:
            for block in recording.blocks():
                if block.new_sweep:
                    stream.restart()
                stream.feed(kernel.encode(block.v, block.u), advance)
        return dataclasses.replace(so_far(), saturations=stream.header()[SATURATIONS])
    except BoardError as error:
        message = f"Stopped after {stream.samples} of {recording.samples} samples. {error}"
        raise Interrupted(message, so_far()) from error


def _miscount(stream: Stream, run: Run, every: int) -> Difference | None:
    """A sample lost while the cell is at rest changes no value, only the kernel's count."""
    counted = (len(run.sample) + 1) * every - stream.header()[COUNTDOWN]
    if counted == stream.samples:
        return None
    return Difference(stream.samples - 1, "the count of samples", counted, stream.samples)


def _narrowed(
    found: Difference, replay: Callable[[int], Difference | None], s_per_sample: float
) -> Difference:
    """The exact first sample, from a second run with a row for each, if that is affordable."""
    if (found.sample + 1) * s_per_sample > _REPLAY_S:
        return found
    return replay(found.sample + 1) or found
