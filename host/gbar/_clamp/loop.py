"""A dynamic clamp that learns the cell while it drives it."""

import dataclasses
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gbar._boards.board import Board
from gbar._boards.connect import opened
from gbar._boards.device import Device
from gbar._boards.emulator import EmulatorConnection
from gbar._clamp.deployment import Deployment, Request
from gbar._clamp.laws import Control
from gbar._clamp.live import Live
from gbar._clamp.plan import Plan
from gbar._clamp.rig import Rig
from gbar._clamp.simulated import SimulatedCell, Wiring
from gbar._estimation.run import Run, with_context
from gbar._kernels.program import Arithmetic
from gbar._models import load_model
from gbar._models.model import Model
from gbar._models.settings import Settings
from gbar._recordings.recording import Recording
from gbar._simulator.simulate import Course, check_noise
from gbar._support.errors import BoardError, GbarError, require
from gbar._support.files import PathLike
from gbar_core.rig_words import FAULTS

_POLL_S = 0.02
_LOCKSTEP_POLL_MS = 20.0
_MOST_CHANGES = 100  # that a run's notes list
_MOST_SIMULATED = 50_000_000
_CAUSES = {
    "estimate": (
        "an estimate was not finite, or left its fixed-point range. Check the model and the units"
    ),
    "rail": (
        "the ADC was at the end of its range. Check the input's wiring and the amplifier's gain"
    ),
    "overruns": "the loop could not keep up. Lower --rate, or use fixed point or a smaller model",
    "host": (
        "it had not heard from this computer for half a second. Check the cable and the "
        "computer's load"
    ),
    "ringing": (
        "the loop was ringing. Inject less conductance, balance the bridge, raise the amplifier's "
        "filter or raise the rate"
    ),
    "saturation": "the current stayed at its limit. Ask for less, or raise the limit",
    "exception": "its own code failed. Run `gbar doctor` on it",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class ClampRun:
    """The result of `clamp`.

    Attributes:
        recording: a simulated cell's v and u at every sample. From a real rig: the voltage's
            envelope and the current, once a row.
        controls: each control's amount at the start. The recording's notes list any changes.
        fault: why the loop stopped before its time, with the output at zero; or None.
        overruns: samples that were not done before the next was due.
        jitter_us: the largest departure of the time between samples from the period.
        busiest_us: the longest time spent on a sample. Both are None in lockstep.
        dropped_rows: reports that the host did not collect in time. The loop never waits for it.
    """

    run: Run
    recording: Recording
    device: Device
    kernel: str
    controls: dict[str, float]
    fault: str | None
    overruns: int
    jitter_us: float | None
    busiest_us: int | None
    dropped_rows: int

    @property
    def estimates(self) -> dict[str, float]:
        return self.run.estimates


def clamp(
    model: Model | PathLike = "hh",
    controls: Sequence[Control | float] | Control | float | None = None,
    *,
    duration_ms: float = 2000.0,
    board: Board | str = "virtual",
    rig: Rig | PathLike | None = None,
    rate_hz: float | None = None,
    limit: float | None = None,
    ramp_ms: float = 100.0,
    kernel: str | None = None,
    arithmetic: Arithmetic | None = None,
    settings: Settings | None = None,
    monitor: Callable[[Live], None] | None = None,
    cell: Model | PathLike | None = None,
    conductances: Mapping[str, Course] | None = None,
    noise_mv: float = 0.2,
    seed: int = 0,
) -> ClampRun:
    """Close the loop on a board. However this ends, the output is left at zero.

    Args:
        controls: stimuli, `Hold`, `Inject`, `Synaptic` and `Playback`, which add up. For a
            simulated cell the default is the model's stimulus; for a real one, nothing.
        rig: a calibration, which makes the board drive its real output. The model must be in pA.
        rate_hz: by default 20 kHz, or 500 Hz where the loop is paced from Python.
        limit: on the size of the current. A rig's own limit cannot be exceeded.
        ramp_ms: the time over which the current fades in.
        monitor: called with a `Live` before the start, and then about every 20 ms. It must
            return within half a second.
        cell, conductances, noise_mv: without a rig, the simulated cell (by default the model
            itself), its conductances that vary in time as for `simulate`, and its noise.
    """
    require(duration_ms >= 1, "The duration", duration_ms, "at least 1 ms")
    check_noise(noise_mv, seed)
    if rig is not None and (cell or conductances):
        raise GbarError("A rig has a real cell, so there is none to simulate. Drop one of the two.")
    if controls is not None and not isinstance(controls, Sequence):
        controls = [controls]
    request = Request(
        model, controls, rig, rate_hz, limit, ramp_ms, kernel, arithmetic, settings, seed
    )
    with opened(board) as ready:
        deployment = Deployment(request, ready.device)
        plan, design = deployment.plan, deployment.plan.design
        simulated = None
        if rig is None:
            true = load_model(cell or design.model)
            simulated = _simulated(true, plan, duration_ms, conductances or {}, noise_mv, seed)
        live = Live(plan, deployment.load(ready), deployment.config)
        connection = getattr(ready, "_connection", None)
        if simulated and isinstance(connection, EmulatorConnection):
            assert connection.machine
            Wiring(connection.machine.chip, simulated)
        lockstep = simulated if deployment.config["loop"] == "lockstep" else None
        fault = _supervise(live, duration_ms, lockstep, monitor, ready.device.kind == "emulator")
    return _result(live, deployment, ready.device, simulated, fault)


def _simulated(
    cell: Model,
    plan: Plan,
    duration_ms: float,
    conductances: Mapping[str, Course],
    noise_mv: float,
    seed: int,
) -> SimulatedCell:
    model, rate_hz = plan.design.model, plan.design.rate_hz
    if (samples := duration_ms * rate_hz / 1000) > _MOST_SIMULATED:
        raise GbarError("That is too long to simulate. Give a shorter --duration.")
    if (len(cell.neurons), cell.u_unit) != (len(model.neurons), model.u_unit):
        raise GbarError("The simulated cell needs the model's number of neurons and its unit.")
    return SimulatedCell(
        cell, plan.scales, rate_hz, math.ceil(samples), conductances, noise_mv, seed
    )


def _result(
    live: Live,
    deployment: Deployment,
    device: Device,
    simulated: SimulatedCell | None,
    fault: str | None,
) -> ClampRun:
    plan, design = deployment.plan, deployment.plan.design
    run, v, u = live._decode(live._rows)
    if len(v) < 2:
        raise BoardError(
            fault or "The loop ended before its second report. Give a longer --duration."
        )
    row_hz = design.rate_hz / deployment.every
    recording = (
        simulated.recording() if simulated else _from_rows(run, v, u, row_hz, deployment.every)
    )
    status, timed = live._status, deployment.config["loop"] != "lockstep"
    period_us = 1e6 / design.rate_hz
    jitter_us = max(status["longest_us"] - period_us, period_us - status["shortest_us"])
    amounts = {law["name"]: law["amount"] for law in plan.laws}
    recording.notes = (
        f"controls: {', '.join(f'{k} = {x:g}' for k, x in amounts.items()) or 'none'}",
        *live._changes[:_MOST_CHANGES],
        f"limit: {plan.limit:g} {design.model.u_unit}",
        f"{status['overruns']} overruns on {device.name}",
    )
    run = dataclasses.replace(run, warnings=(fault,) if fault else ())
    return ClampRun(
        run=with_context(run, recording),
        recording=recording,
        device=device,
        kernel=deployment.kind,
        controls=amounts,
        fault=fault,
        overruns=status["overruns"],
        jitter_us=jitter_us if timed else None,
        busiest_us=status["busiest_us"] if timed else None,
        dropped_rows=status["dropped"],
    )


def _supervise(
    live: Live,
    duration_ms: float,
    lockstep: SimulatedCell | None,
    monitor: Callable[[Live], None] | None,
    slow: bool,
) -> str | None:
    """Run the loop to its end, and return why that came early, if through no wish of the user's."""
    try:
        if monitor:
            monitor(live)
        live._start()
        while live.time_ms < duration_ms and not (live._stopping or live._status["fault"]):
            if lockstep:
                span_ms = min(_LOCKSTEP_POLL_MS, duration_ms - live.time_ms)
                live._step(lockstep, math.ceil(span_ms * lockstep.rate_hz / 2000))
            elif live._status["head"] == live._status["tail"] or len(live.v) < 32:
                time.sleep(_POLL_S * (50 if slow else 1))
            live._poll()
            if monitor:
                monitor(live)
    except KeyboardInterrupt:
        return None
    except BoardError as error:
        return f"{error} Without this computer the board zeroes its output within half a second."
    finally:
        reason = FAULTS[live._status["fault"]]
        live._finish()
    if reason == "stopped":
        return "The board was interrupted, and zeroed its output."
    if reason:
        return f"The board zeroed its output at {live.time_ms:.0f} ms, because {_CAUSES[reason]}."
    return None


def _from_rows(run: Run, v: np.ndarray, u: np.ndarray, row_hz: float, every: int) -> Recording:
    """A dropped row is filled with the next that came."""
    nearest = np.searchsorted(run.sample, np.arange(every - 1, run.sample[-1] + 1, every))
    return Recording(v[nearest], u[nearest], row_hz, "pA", source="the rig")
