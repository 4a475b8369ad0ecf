"""What a report says of a closed loop."""

import dataclasses

import numpy as np

from gbar._clamp.loop import ClampRun
from gbar._recordings.recording import count_spikes
from gbar._report.runs import WHERE, run_sections
from gbar._report.section import Document, Section


def firing_rate_hz(result: ClampRun) -> float:
    """Over the second half, for each neuron on average."""
    late = result.recording.part(result.recording.samples // 2)
    return count_spikes(np.asarray(late.v)) * 1000 / late.duration_ms / late.neurons


def clamp_headline(result: ClampRun) -> str:
    seconds = result.recording.duration_ms / 1000
    board = result.recording.source.partition(",")[0]
    return result.fault or (
        f"The loop ran for {seconds:.3g} s on {board}, with {result.overruns} overruns."
    )


def clamp_rows(result: ClampRun) -> list[tuple[str, object]]:
    timing = "in lockstep with the simulated cell, so nothing can be late"
    if result.jitter_us is not None:
        where = WHERE[result.device.kind]
        timing = (
            f"{result.busiest_us} µs of work at most, {result.jitter_us:.0f} µs of jitter, "
            f"on the {where}"
        )
    return [
        ("board", str(result.device)),
        ("kernel", f"{result.kernel}, {result.run.arithmetic}, at {result.run.rate_hz:g} Hz"),
        ("timing", timing),
        ("overruns", result.overruns),
        *([("dropped rows", result.dropped_rows)] if result.dropped_rows else []),
        ("controls", ", ".join(f"{name} = {x:g}" for name, x in result.controls.items()) or "none"),
        ("firing", f"{firing_rate_hz(result):.1f} Hz in the second half"),
    ]


def clamp_document(result: ClampRun) -> Document:
    loop = Section("The loop", rows=[("what", "value"), *clamp_rows(result)])
    note = "The estimates are of the cell's own conductances, without what the clamp adds."
    sections = [
        dataclasses.replace(x, text=[*x.text, note]) if x.title == "Estimates" else x
        for x in run_sections(result.run)
    ]
    mood = "bad" if result.fault else "good"
    return Document(
        f"gbar clamp: {result.run.model.name}", clamp_headline(result), mood, (), [loop, *sections]
    )
