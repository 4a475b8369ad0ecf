"""Everything that a board needs to run one closed loop."""

import base64
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gbar._clamp.laws import Control, Playback, is_conductance, law_specs, wave_of
from gbar._clamp.rig import LEVELS, Scales
from gbar._kernels.design import Design
from gbar._kernels.fixed import Formats
from gbar._kernels.interpreter import Interpreter
from gbar._kernels.kernel import Kernel
from gbar._kernels.program import Arithmetic, trace
from gbar._kernels.ranges import example_cells, formats_for, widest
from gbar._recordings.recording import Floats
from gbar._support.errors import GbarError, choices
from gbar_core import guard
from gbar_core.header import HEADER_WORDS
from gbar_core.rig_words import ADC_LEVELS, SAMPLES_MASK

RAIL_MS = 0.5
HOST_MS = 500.0
SATURATED_MS = 15.0  # with a conductance, which can latch the current at the limit
SATURATED_STIMULUS_MS = 200.0  # with stimuli alone
_STROKE_MV = 2.0  # the slack is the current that moves v this far in a sample,
_STROKE_OF_LIMIT = 0.25  # or this share of the limit if that is less
_RING_BYTES = 16384
_LARGEST_FLOAT = 1e38


class Plan:
    """`config` is the document that gbar_device.rig takes, less what depends on the board."""

    def __init__(
        self,
        design: Design,
        controls: Sequence[Control],
        scales: Scales,
        arithmetic: Arithmetic,
        *,
        limit: float,
        ramp_ms: float,
        seed: int = 0,
    ) -> None:
        self.design, self.scales, self.limit = design, scales, limit
        waves = [wave_of(c, design.rate_hz) for c in controls if isinstance(c, Playback)]
        if len(waves) > 1:
            raise GbarError(
                "Only one recorded conductance can be played at a time. Drop the others."
            )
        self.wave, wave_hold, _ = waves[0] if waves else (b"\0\0", 1, 0)
        self.laws = law_specs(design, controls)
        ramp_ms = max(ramp_ms, 1000 / design.rate_hz)
        self.guards = [self._guard(i) for i in range(len(design.columns))]
        control = {"laws": self.laws, "limit": limit, "ramp_ms": ramp_ms, "guards": self.guards}
        design.spec["control"] = dataclasses.asdict(scales) | control
        self.extras = [law["extra"] for law in self.laws if "extra" in law]

        reach, zero = limit / abs(scales.u_per_code), round(scales.zero_code)
        self.lowest = min(zero, max(0, math.ceil(scales.zero_code - reach)))
        self.highest = max(
            zero, min(LEVELS[scales.output] - 1, math.floor(scales.zero_code + reach))
        )
        self.kernel = kernel = Kernel(
            design, arithmetic, self._formats() if arithmetic == "fixed" else None
        )

        commands = [neuron["prefix"] + "command" for neuron in design.spec["neurons"]]
        watched = [*(f"{p.prefix}theta.{p.short_name}" for p in design.parameters), *commands]
        self.config: dict[str, Any] = {
            "rate_hz": design.rate_hz,
            "output": scales.output,
            "fixed": arithmetic == "fixed",
            "zero": zero,
            "lowest": self.lowest,
            "highest": self.highest,
            "input_scales": [self._scale(name) for name in kernel.program.inputs],
            "extras": self.extras,
            "commands": [(self.offset(name), self._scale(name)) for name in commands],
            "watched": [
                (self.offset(name), 2**31 - 1 if kernel.fixed else _LARGEST_FLOAT)
                for name in watched
            ],
            "alarms": [
                (self.offset(slot), most * self._scale(slot), fault)
                for slot, most, fault in self._alarms()
            ],
            "adc_step": scales.adc_step,
            "row_bytes": 4 * kernel.outputs,
            "ring_rows": max(4, _RING_BYTES // (4 + 4 * kernel.outputs)),
            "rail_samples": max(2, round(RAIL_MS * design.rate_hz / 1000)),
            "patience": round(HOST_MS * design.rate_hz / 1000),
            "seed": int(np.random.default_rng(seed).integers(1, SAMPLES_MASK)),
            "wave": base64.b64encode(self.wave).decode(),
            "wave_hold": wave_hold,
        }

    def offset(self, slot: str) -> int:
        return 4 * (HEADER_WORDS + list(self.kernel.program.slots).index(slot))

    def amounts(self, name: str, value: float) -> list[tuple[int, bytes]]:
        """The writes to the state that set a law's amount. With no neuron named, each one's."""
        known = [law["name"] for law in self.laws]
        slots = [f"amount.{x}" for x in known if name in (x, x.rpartition(".")[2])]
        if not slots:
            raise GbarError(f"The clamp has no control {name!r} to change. {choices(name, known)}")
        fixed = self.kernel.fixed
        most = min(fixed.formats.signals[slot].limit for slot in slots) if fixed else _LARGEST_FLOAT
        least = 0 if name.rpartition(".")[2].startswith("g_") else -most
        if not least <= value < most:
            raise GbarError(
                f"{name} can be set from {least:g} to {most:g} in this run, not to {value:g}."
            )
        return [
            (self.offset(x), self.kernel.to_words(np.array([value]), [x]).tobytes()) for x in slots
        ]

    def _guard(self, i: int) -> dict[str, Any]:
        per_mv = self.design.model.neurons[i].c * self.design.rate_hz / 1000
        feedback = any(is_conductance(law) for law in self.laws if law["neuron"] == i)
        patience_ms = SATURATED_MS if feedback else SATURATED_STIMULUS_MS
        return {
            "limit": self.limit,
            "slack": min(_STROKE_MV * per_mv, _STROKE_OF_LIMIT * self.limit),
            "feedback": feedback,
            "samples": max(4, round(patience_ms * self.design.rate_hz / 1000)),
        }

    def _alarms(self) -> Iterator[tuple[str, int, str]]:
        """Each word of state that stops the loop, the value at which it does, and the fault."""
        for neuron, spec in zip(self.design.spec["neurons"], self.guards, strict=True):
            if spec["feedback"]:
                yield neuron["prefix"] + "guard.ringing", guard.MOST_STROKES, "ringing"
            yield neuron["prefix"] + "guard.saturation", spec["samples"], "saturation"

    def _scale(self, signal: str) -> int:
        """The word for a value of 1."""
        return 2 ** self.kernel.fixed.formats.signals[signal].fraction if self.kernel.fixed else 1

    def _formats(self) -> Formats:
        """From the model's example cells, fed open-loop, with a burst of the largest current."""
        program = trace(self.design.spec, "fixed")
        interpreter, ranges = Interpreter(program), dict[str, float]()
        for inputs in self._examples():
            ranges = widest(ranges, interpreter.measure([(inputs, True)]))
        for law in self.laws:  # counters may not have come full circle
            longest = (
                max(law.get("period_ms", 0), law.get("start_ms", 0)) * self.design.rate_hz / 1000
            )
            if law["law"] == "Steps":
                steps = {
                    k: max(x, longest)
                    for k, x in ranges.items()
                    if "tick" in k or "control.on" in k or "wrapped" in k
                }
                ranges |= steps
        return formats_for(program, ranges | self._guard_ranges(ranges))

    def _guard_ranges(self, measured: dict[str, float]) -> dict[str, float]:
        """The examples neither ring nor saturate, so these are set by what an alarm must reach."""
        currents = ("pull", "taken_up", "beyond", "excess", "lost")
        ranges = dict.fromkeys(currents, float(self.limit)) | {"rise": 100.0}
        ranges |= dict.fromkeys(("turn", "side", "ringing", "over"), guard.SHARPNESS)
        ranges["saturation"] = max(spec["samples"] for spec in self.guards)
        names = {signal: signal.partition("#")[0].split(".")[-2:] for signal in measured}
        return {
            signal: ranges[name[1]] if name[1] not in currents else max(x, ranges[name[1]])
            for (signal, name), x in zip(names.items(), measured.values(), strict=True)
            if name[0] in ("guard", "control") and name[-1] in ranges
        }

    def _examples(self) -> Iterator[Floats]:
        scales, rng = self.scales, np.random.default_rng(0)
        for cell in example_cells(self.design):
            v, u = (x.reshape(cell.samples, -1) for x in (cell.v, cell.u))
            readings = np.clip((v - scales.mv_at_zero) / scales.mv_per_code, 0, ADC_LEVELS - 1)
            codes = np.clip(u / scales.u_per_code + scales.zero_code, self.lowest, self.highest)
            burst = round(self.design.rate_hz / 1000)
            codes[-4 * burst : -3 * burst] = self.highest
            sizes = [32767 if name == "wave" else 1 for name in self.extras]
            yield np.column_stack(
                [readings, codes, rng.choice([-1, 1], (len(v), len(sizes))) * sizes]
            ).round()
