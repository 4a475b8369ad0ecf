"""Fixed-point formats from measured ranges."""

from collections.abc import Iterable, Iterator, Mapping

from gbar._kernels.design import Design
from gbar._kernels.fixed import Format, Formats, Rounding, table_format, table_signal
from gbar._kernels.interpreter import Interpreter, as_inputs
from gbar._kernels.program import Program
from gbar._recordings.recording import Recording
from gbar._simulator.simulate import simulate

HEADROOM_BITS = 3

# Cells for the default formats: the factor on every conductance, that on c, and the noise in mV.
_CELLS = ((1.0, 1.0, 0.0), (0.5, 0.7, 0.2), (2.0, 1.0, 0.2), (1.0, 1.4, 1.0))
_TRANSIENT_MS = 200.0
_MEMORIES = 4  # P⁻¹ takes this many times 1/α to reach its full size
_SHORTEST_MS, _LONGEST_MS = 1000.0, 10_000.0


def measure_ranges(program: Program, recordings: Iterable[Recording]) -> dict[str, float]:
    """The largest magnitude of each signal over `recordings`.

    Each is also started at its highest point, since a start in mid-spike gives the largest errors.
    """
    interpreter = Interpreter(program)
    ranges: dict[str, float] = {}
    for recording in recordings:
        peaks = ((b.v.max(), b.start + int(b.v.max(axis=1).argmax())) for b in recording.blocks())
        _, peak = max(peaks)
        restarted = recording.part(peak, peak + round(_TRANSIENT_MS * recording.rate_hz / 1000))
        for part in (recording, restarted):
            ranges = widest(ranges, interpreter.measure(map(as_inputs, part.blocks())))
    return ranges


def widest(a: Mapping[str, float], b: Mapping[str, float]) -> dict[str, float]:
    return {name: max(a.get(name, 0), b.get(name, 0)) for name in (*a, *b)}


def formats_for(
    program: Program,
    ranges: Mapping[str, float],
    word: int = 32,
    rounding: Rounding = "floor",
    headroom: int = HEADROOM_BITS,
) -> Formats:
    """One word length throughout. A signal that never left zero is given the range of 1."""
    signals = {name: Format.holding(x or 1.0, word, headroom) for name, x in ranges.items()}
    tables = {table_signal(i): table_format(t, word) for i, t in enumerate(program.tables)}
    return Formats(signals | tables, rounding)


def example_cells(design: Design) -> Iterator[Recording]:
    """Simulated variations on the design's model, and the real cell that it was scaled to."""
    model, alpha = design.model, design.settings.alpha or 1e-9
    duration_ms = min(max(_MEMORIES / alpha, _SHORTEST_MS), _LONGEST_MS)
    for seed, (g_factor, c_factor, noise_mv) in enumerate(_CELLS):
        factors = {"g": g_factor, "c": c_factor}
        everything = (p for columns in design.columns for p in columns.candidates)
        values = {p.name: p.value * factors[p.kind] for p in everything if p.kind in factors}
        yield simulate(
            model.with_values(values),
            duration_ms=duration_ms,
            rate_hz=design.rate_hz,
            noise_mv=noise_mv,
            seed=seed,
        )
    if design.scaled_to is not None:
        yield design.scaled_to


def default_formats(design: Design, program: Program) -> Formats:
    return formats_for(program, measure_ranges(program, example_cells(design)))
