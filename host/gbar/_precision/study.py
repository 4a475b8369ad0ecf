"""How the observer's accuracy depends on its arithmetic."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import joblib
import numpy as np

from gbar._estimation.scaling import design_for
from gbar._kernels.design import Design
from gbar._kernels.fixed import Format, Formats, Rounding
from gbar._kernels.format_file import save_formats
from gbar._kernels.program import trace
from gbar._kernels.ranges import formats_for, measure_ranges
from gbar._models.model import Model
from gbar._models.settings import Settings
from gbar._precision import search
from gbar._precision.trial import Score, Trial
from gbar._recordings.recording import Recording, require_recording
from gbar._support.errors import GbarError, GbarWarning, RecordingError, choices, require
from gbar._support.files import PathLike, write_csv
from gbar._support.progress import progress

_SEARCH_MARGIN = 0.5  # the search aims at this share of the tolerance, to leave room for new data
_TABLE_SIZES = (16, 32, 64, 128, 256, 512, 1024, 2048)
_RATE_DIVISORS = (1, 2, 4)
_MOST_SAMPLES = 400_000


class Point(NamedTuple):
    """One run of a sweep. `sweep` is "word", "table", "rate" or "float"."""

    sweep: str
    arithmetic: str
    word_bits: int
    rounding: str
    table_size: int
    rate_hz: float
    max_rel_error: float
    saturations: int


class Signal(NamedTuple):
    """`saturations` is its count on the unseen data, in the chosen format."""

    name: str
    largest: float
    word_bits: int
    fraction_bits: int
    saturations: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """The result of `precision`.

    Attributes:
        passed: whether the chosen formats met the tolerance on the data kept from the search.
        word_bits: the longest word among the chosen formats.
        max_rel_error: their error on that unseen data.
        needs: the bits that each group of signals needs on its own. The largest limit accuracy.
        points: every run of the sweeps.
        signals: every signal's range and chosen format.
    """

    source: str
    tolerance: float
    passed: bool
    word_bits: int
    max_rel_error: float
    needs: dict[str, int]
    points: list[Point]
    signals: list[Signal]
    _formats: Formats
    _design: Design

    def save_formats(self, path: PathLike) -> None:
        """Write the chosen formats, for the `formats` option of the other commands."""
        save_formats(path, self._formats, self._design)

    def to_csv(self, path: PathLike) -> None:
        write_csv(path, Point._fields, self.points)


def precision(
    recording: Recording,
    model: Model | PathLike = "hh",
    *,
    tolerance: float = 0.01,
    rounding: Rounding = "nearest",
    settings: Settings | None = None,
    jobs: int = -1,
) -> Study:
    """Sweep the arithmetic, and search for the smallest fixed-point formats within `tolerance`.

    The sweeps and the search see the first half of the recording. The observer then starts
    afresh on the second half, to confirm the result. Runs go through joblib, on `jobs` threads
    unless `joblib.parallel_config` chooses another back end.
    """
    require_recording(recording)
    require(0 < tolerance < math.inf, "The tolerance", tolerance, "positive")
    require(jobs != 0, "--jobs", jobs, "1 or more, or -1 for one on each core")
    if rounding not in get_args(Rounding):
        raise GbarError(
            f"There is no rounding {rounding!r}. {choices(rounding, get_args(Rounding))}"
        )
    if recording.duration_ms < 200:
        raise RecordingError(f"{recording.source} is too short to split. Give at least 200 ms.")
    half = min(recording.samples, _MOST_SAMPLES) // 2
    design = design_for(recording, model, settings)
    seen, unseen = (Trial(design, _in_memory(recording.part(k, k + half))) for k in (0, half))
    _require_learning(seen, tolerance)
    design.scaled_to = None  # it includes the half that must stay unseen
    # The start-up transient sets many ranges and errors, and depends on where the data begin.
    later = [seen.recording.part(k * half // 4) for k in (1, 2, 3)]
    restarted = [Trial(design, part) for part in later[:2]]
    program = trace(design.spec, "fixed")
    ranges = measure_ranges(program, [seen.recording, *later])
    full = formats_for(program, ranges, rounding=rounding)
    prefixes = [neuron["prefix"] for neuron in design.spec["neurons"]]
    groups = list(dict.fromkeys(search.group_of(name, prefixes) for name in full.signals))

    def uniform(bits: int, mode: Rounding = rounding) -> Formats:
        return Formats(search.shortened(full, dict.fromkeys(groups, bits), prefixes).signals, mode)

    parallel = joblib.Parallel(n_jobs=jobs, prefer="threads", return_as="list")
    with parallel, progress("trying formats", None, "runs") as advance:

        def run_all(calls: Sequence[tuple[Any, ...]]) -> list[Score]:
            scores: list[Score] = parallel(joblib.delayed(f)(*args) for f, *args in calls)
            advance(len(calls))
            return scores

        def meets(candidates: Sequence[search.Words], trial: Trial = seen) -> list[bool]:
            calls = [(trial.fixed, search.shortened(full, x, prefixes)) for x in candidates]
            return [result.meets(tolerance * _SEARCH_MARGIN) for result in run_all(calls)]

        plan = _sweeps(seen, uniform, rounding)
        scores = run_all([call for _, call in plan])
        points = [
            Point._make((*key, x.max_rel_error, sum(x.saturations.values())))
            for (key, _), x in zip(plan, scores, strict=True)
        ]
        alone = search.needs(groups, meets)
        ladder = search.ladder(alone)
        passes = np.all([meets(ladder, trial) for trial in (seen, *restarted)], axis=0)
        words = ladder[search.first_safe(passes.tolist())]

    chosen = search.shortened(full, words, prefixes)
    confirmation = unseen.fixed(chosen)
    return Study(
        source=recording.source,
        tolerance=tolerance,
        passed=confirmation.meets(tolerance),
        word_bits=max(words.values()),
        max_rel_error=confirmation.max_rel_error,
        needs=dict(sorted(alone.items(), key=lambda item: -item[1])),
        points=points,
        signals=[
            Signal(name, largest, *chosen.signals[name][:2], confirmation.saturations.get(name, 0))
            for name, largest in ranges.items()
        ],
        _formats=chosen,
        _design=design,
    )


def _require_learning(trial: Trial, tolerance: float) -> None:
    """Words so short that the estimates stay where they began must not be able to pass."""
    design, run = trial.design, trial.expected
    if not run._has_moved:
        raise RecordingError(
            "The estimates never move on the first half of this recording, so any formats would "
            "pass. Give one in which the cell spikes."
        )
    final = run.estimates
    if all(
        abs(final[p.name] - p.value) < tolerance * design.size(p, final) for p in design.parameters
    ):
        warnings.warn(
            "The model's values are already this cell's, so an observer that learned nothing "
            "would score well. Start it elsewhere, with --start.",
            GbarWarning,
            stacklevel=3,
        )


def _in_memory(recording: Recording, divisor: int = 1) -> Recording:
    """A copy that threads can share, with every `divisor`-th v and the mean u between."""
    v, u, starts = [], [], [0]
    for block in recording.blocks(recording.samples):
        if count := len(block.v) // divisor:
            v.append(block.v[: count * divisor : divisor])
            u.append(block.u[: count * divisor].reshape(count, divisor, -1).mean(axis=1))
            starts.append(starts[-1] + count)
    rate_hz = recording.rate_hz / divisor
    return Recording(
        np.vstack(v), np.vstack(u), rate_hz, recording.u_unit, sweep_starts=starts[:-1]
    )


def _sweeps(
    seen: Trial, uniform: Callable[[int, Rounding], Formats], rounding: Rounding
) -> list[tuple[tuple, tuple]]:
    """The first fields of each point, with the call that scores it."""
    design = seen.design
    size, rate = design.spec["table_size"], design.rate_hz
    plan: list[tuple[tuple, tuple]] = [
        (("word", "fixed", bits, mode, size, rate), (seen.fixed, uniform(bits, mode)))
        for mode in get_args(Rounding)
        for bits in range(search.SHORTEST, search.LONGEST + 1)
    ]
    plan.append((("float", "float32", 32, "nearest", size, rate), (seen.float32,)))
    plan.append((("float", "float16", 16, "nearest", size, rate), (seen.float16,)))
    for other in _TABLE_SIZES:
        resized = Design(design.model, dataclasses.replace(design.settings, table_size=other), rate)
        trial = Trial(resized, seen.recording, seen.expected)
        plan.append(
            (("table", "fixed", 32, rounding, other, rate), (trial.fixed, uniform(32, rounding)))
        )
    for divisor in _RATE_DIVISORS:
        settings = dataclasses.replace(design.settings, stride=max(1, design.stride // divisor))
        trial = Trial(
            Design(design.model, settings, rate / divisor), _in_memory(seen.recording, divisor)
        )
        program = trace(trial.design.spec, "fixed")
        ranges = measure_ranges(program, [trial.recording])
        for bits in range(16, search.LONGEST + 1, 2):
            formats = formats_for(program, ranges, rounding)
            formats = Formats(
                {k: Format(bits, f.fraction - 32 + bits) for k, f in formats.signals.items()},
                rounding,
            )
            plan.append(
                (("rate", "fixed", bits, rounding, size, rate / divisor), (trial.fixed, formats))
            )
    return plan
