"""Fits a requested loop to a board: which kernel, which loop around it, and at what rate."""

import base64
import json
import math
import os
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gbar._boards.board import Board
from gbar._boards.device import Device, pick_kernel, target_of
from gbar._boards.files import KERNELS
from gbar._boards.stream import Stream
from gbar._clamp import native_loop
from gbar._clamp.laws import Control
from gbar._clamp.plan import Plan
from gbar._clamp.rig import OUTPUTS, PINS, Rig, ideal_scales, load_rig, scales
from gbar._clamp.tracking import tracking_design
from gbar._kernels.builds import native
from gbar._kernels.program import Arithmetic
from gbar._models import load_model
from gbar._models.model import Model
from gbar._models.settings import Settings
from gbar._models.stimuli import Constant
from gbar._simulator.simulate import default_stimulus
from gbar._support.errors import BoardError, GbarError, GbarWarning, require
from gbar._support.files import PathLike, stamp
from gbar_device import standalone

_SIMULATED_LIMIT_MV_PER_MS = 400.0  # times c: enough to stand in for a spike's own currents
_SPIKE_RATE_HZ = 5000.0
_TRACE_WORDS = 8192
_MAIN = b"""\
# Written by gbar clamp --standalone.
import gbar_device.standalone

gbar_device.standalone.main()
"""


class Request(NamedTuple):
    """The arguments of `clamp` that define the loop."""

    model: Model | PathLike
    controls: Sequence[Control | float] | None
    rig: Rig | PathLike | None
    rate_hz: float | None
    limit: float | None
    ramp_ms: float
    kernel: str | None
    arithmetic: Arithmetic | None
    settings: Settings | None
    seed: int
    adc_step: int = 0  # these two are for a simulated rig
    filter_hz: float | None = None
    record: bool = False


def pins_of(device: Device, output: str) -> dict[str, Any]:
    """The part of a configuration that gbar_device.pins takes."""
    variant = re.search(r"ESP32-?[A-Z]\d", device.machine)  # these have other pins, or no DAC
    outputs = () if variant else OUTPUTS.get(device.platform, ())
    if output not in outputs:
        has = ", ".join(outputs) or "none that gbar can drive"
        raise BoardError(
            f"{device.name} has no {output} output (it has {has}). Check --board and the rig."
        )
    return {"output": output, "pins": PINS[device.platform]}


def _warn_if_slow(model: Model, rate_hz: float) -> None:
    if rate_hz >= _SPIKE_RATE_HZ:
        return
    gates, v = (gate for neuron in model.neurons for gate in neuron.gates), np.linspace(-80, 20)
    if fast := [gate.name for gate in gates if gate.tau(v).max() < 2000 / rate_hz]:
        warnings.warn(
            f"At {rate_hz:g} Hz the gate {fast[0]} is too fast to follow, so the estimates will be "
            "wrong if the cell spikes. Raise --rate, or use an RP2040.",
            GbarWarning,
            stacklevel=4,
        )


class Deployment:
    """Pins are driven only with a rig, or on the emulator, whose pins lead to a simulated cell."""

    def __init__(self, request: Request, device: Device, attended: bool = True) -> None:
        model, target = load_model(request.model), target_of(device)
        rig = load_rig(request.rig) if isinstance(request.rig, str | os.PathLike) else request.rig
        single = len(model.neurons) == 1
        if rig and not (single and model.u_unit == "pA"):
            raise GbarError(
                "A rig drives one cell, in pA. Give a model of one neuron, and --capacitance to "
                "scale it if it is per unit area."
            )
        paced = bool(rig) or (device.kind == "emulator" and single)
        compiled = "native" in device.kernels or "viper" in device.kernels
        fastest: Arithmetic | None = (
            "fixed" if paced and compiled and request.kernel != "ulab" else None
        )
        self.kind, arithmetic = pick_kernel(device, request.kernel, request.arithmetic or fastest)
        by_interrupt = (
            paced and self.kind == "native" and target is not None and target.name == "rp2040"
        )
        loop = "native" if by_interrupt else "timed" if paced else "lockstep"

        rate_hz = request.rate_hz or (500.0 if loop == "timed" else 20_000.0)
        _warn_if_slow(model, rate_hz)
        most = rig.limit_pa if rig else math.inf
        limit = request.limit
        if limit is None:
            limit = most if rig else _SIMULATED_LIMIT_MV_PER_MS * model.neurons[0].c
        require(0 < limit < 1e9, "The limit", limit, "a positive current")
        require(limit <= most, "The limit", limit, f"at most the rig's own, {most:g} pA")
        require(0 <= request.ramp_ms < 1e7, "The ramp", request.ramp_ms, "0 ms or more")
        given = request.controls
        if given is None:
            given = () if rig else default_stimulus(model)
        self.plan = plan = Plan(
            tracking_design(
                model, request.settings, rate_hz, timed=loop == "timed", real=bool(rig)
            ),
            [Constant(x) if isinstance(x, int | float) else x for x in given],
            scales(rig)
            if rig
            else ideal_scales(limit, adc_step=request.adc_step, filter_hz=request.filter_hz),
            arithmetic,
            limit=limit,
            ramp_ms=request.ramp_ms,
            seed=request.seed,
        )
        self.every = max(1, round(rate_hz / (100 if loop == "timed" else 1000)))
        self.config = plan.config
        self.config["loop"] = loop
        if request.record:
            self.config["trace_words"] = _TRACE_WORDS
        if not attended:
            self.config["patience"] = 0
        if paced:
            self.config |= pins_of(device, plan.scales.output)
            self.config["timer"] = -1 if device.platform == "rp2" else 0  # the RP2's are virtual
        self.code = None
        if self.kind != "ulab":
            assert target
            self.code = (
                native.module(native_loop.build(plan), target)
                if by_interrupt
                else plan.kernel.mpy(self.kind, target)
            )

    def load(self, board: Board) -> Stream:
        return Stream(board, self.plan.kernel, self.kind, self.every, code=self.code)


def install(request: Request, board: Board, replace_main: bool) -> None:
    """Make the board run this loop at power-up, with no host."""
    if request.rig is None:
        raise GbarError(
            "A standalone loop drives a real output. Give --rig, from `gbar calibrate`."
        )
    deployment = Deployment(request, board.device, attended=False)
    present = board._read("main.py", len(_MAIN) + 1)
    if present not in (None, _MAIN) and not replace_main:
        raise BoardError(
            f"{board.device.name} has a main.py of its own. Give --replace-main, which keeps it as "
            "main.py.bak, or call gbar_device.standalone.main() from it."
        )
    stream = deployment.load(board)  # which proves that the kernel fits and loads
    stored = stamp("standalone", standalone.VERSION) | {
        "kernel": stream.config | {"module": "standalone"},
        "state": base64.b64encode(stream.checkpoint().state).decode(),
        "rig": deployment.config,
    }
    files = {f"{KERNELS}/standalone.mpy": deployment.code} if deployment.code else {}
    # The old settings go first, so that no interruption can leave them with the new kernel.
    board._at_repl().run(f"import os\ntry: os.remove({standalone.PATH!r})\nexcept OSError: pass")
    board._flash(files | {standalone.PATH: json.dumps(stored).encode()})
    if present not in (None, _MAIN):
        if board._read("main.py.bak", 1) is not None:
            raise BoardError(
                f"{board.device.name} has a main.py.bak already. Move it, and try again."
            )
        board._at_repl().run("os.rename('main.py', 'main.py.bak')")
    board._flash({"main.py": _MAIN})
