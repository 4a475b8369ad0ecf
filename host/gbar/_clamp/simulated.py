"""A simulated cell at the other end of the loop."""

from array import array
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gbar._clamp.rig import PINS, Scales
from gbar._models.model import Model
from gbar._recordings.recording import Recording
from gbar._simulator.cell import Cell
from gbar._simulator.simulate import Course, courses
from gbar_core.rig_words import ADC_LEVELS

_NOISE_BLOCK = 4096


class SimulatedCell:
    """Seen through a noisy 12-bit ADC, and driven through the rig's output."""

    def __init__(
        self,
        model: Model,
        scales: Scales,
        rate_hz: float,
        samples: int,
        conductances: Mapping[str, Course],
        noise_mv: float,
        seed: int,
    ) -> None:
        self.cell, self.scales, self.rate_hz = Cell(model, rate_hz), scales, rate_hz
        self.varied, self.samples = courses(self.cell, conductances, samples), samples
        self.noise_mv, self.rng = noise_mv, np.random.default_rng([seed, 1])
        self.neurons = len(model.neurons)
        self._noise: list[float] = []
        self._readings, self._currents = array("H"), array("d")

    def read(self) -> list[int]:
        if len(self._noise) < self.neurons:
            self._noise += (self.noise_mv * self.rng.standard_normal(_NOISE_BLOCK)).tolist()
        scales = self.scales
        codes = (
            (v + self._noise.pop() - scales.mv_at_zero) / scales.mv_per_code
            for v in self.cell.v.tolist()
        )
        readings = [min(max(round(code), 0), ADC_LEVELS - 1) for code in codes]
        self._readings.extend(readings)
        return readings

    def drive(self, codes: Sequence[float]) -> None:
        """Hold the outputs at `codes` for one sample."""
        k = min(len(self._currents) // self.neurons, self.samples - 1)
        u = [(code - self.scales.zero_code) * self.scales.u_per_code for code in codes]
        self.cell.step(u, {i: g[k] for i, g in self.varied.items()})
        self._currents.extend(u)

    def recording(self) -> Recording:
        """What a digitiser beside the rig would hold."""
        u = np.array(self._currents).reshape(-1, self.neurons)
        v = np.array(self._readings).reshape(-1, self.neurons)[: len(u)] * self.scales.mv_per_code
        model = self.cell.model
        source = f"simulated {model.name}, in closed loop"
        return Recording(v + self.scales.mv_at_zero, u, self.rate_hz, model.u_unit, source=source)


class Wiring:
    """Joins a cell to an emulated RP2040's pins. Each conversion moves the cell on one sample."""

    def __init__(self, chip: Any, cell: SimulatedCell) -> None:
        self.chip, self.cell = chip, cell
        self.started = False
        self.dac_word = 0
        self._convert, chip.adc.on_adc_read = chip.adc._default_on_adc_read, self._sample
        chip.spi[0].on_transmit = self._shift

    @property
    def enabled(self) -> bool:
        return bool(self.chip.sio.gpio_value >> PINS["rp2"]["enable"] & 1)

    @property
    def code(self) -> int:
        """What the converter puts out, whether or not the switch passes it on."""
        if self.cell.scales.output == "pwm":
            channel = self.chip.pwm.channels[PINS["rp2"]["pwm"] // 2 % 8]
            return int(channel.cc & 0xFFFF) if channel.csr & 1 else 0  # unless it is stopped
        return self.dac_word & 0xFFF if self.dac_word >> 12 == 0b0011 else 0

    def _shift(self, bits: int) -> None:
        spi = self.chip.spi[0]
        self.dac_word = (self.dac_word << spi.data_bits | bits) & 0xFFFF
        spi.complete_transmit(0)

    def _sample(self, channel: int) -> None:
        if self.started:
            self.cell.drive([self.code if self.enabled else self.cell.scales.zero_code])
        self.started = True
        self.chip.adc.channel_values[0] = self.cell.read()[0]
        self._convert(channel)
