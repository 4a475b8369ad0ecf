"""gbar inspect"""

import argparse

from gbar._cli.output import Result, table
from gbar._cli.recording_options import add_recording_arguments, reading_options
from gbar._recordings.readers import examine

add_arguments = add_recording_arguments


def run(args: argparse.Namespace) -> Result:
    recording, survey, format_, sweeps = examine(args.file, **reading_options(args))
    rows = [
        ("format", format_),
        ("rate", f"{recording.rate_hz:g} Hz"),
        ("sweeps", f"{len(recording.sweep_starts)} read, of {sweeps}"),
        ("samples", f"{recording.samples} ({recording.duration_ms / 1000:g} s)"),
        ("neurons", recording.neurons),
        ("v", f"{survey.v_min:.5g} to {survey.v_max:.5g} mV, {survey.spikes} spikes"),
        ("u", f"{survey.u_min:.5g} to {survey.u_max:.5g} {recording.u_unit}"),
        *(("note", note) for note in recording.notes),
    ]
    data = {
        "format": format_,
        "rate_hz": recording.rate_hz,
        "sweeps": sweeps,
        "sweeps_read": len(recording.sweep_starts),
        "samples": recording.samples,
        "neurons": recording.neurons,
        "v_min_mV": survey.v_min,
        "v_max_mV": survey.v_max,
        "v_mean_mV": survey.v_mean,
        "u_min": survey.u_min,
        "u_max": survey.u_max,
        "u_unit": recording.u_unit,
        "spikes": survey.spikes,
        "notes": list(recording.notes),
        "warnings": list(survey.doubts()),
    }
    return Result(table(rows), data)
