"""The RP2040's interrupt-driven loop, on the emulator's bare core, wired to a simulated cell."""

import struct

import numpy as np
import pytest

import gbar
from gbar._boards.bare_core import BareCore
from gbar._clamp import native_loop
from gbar._clamp.plan import Plan
from gbar._clamp.rig import ideal_scales
from gbar._clamp.simulated import SimulatedCell, Wiring
from gbar._kernels.design import Design
from gbar._kernels.host import HostKernel
from gbar_core import rig_words as words
from gbar_device.python_loop import Lockstep

TRUTH = {"c": 1.0, "g_Na": 100.0, "g_K": 30.0, "g_L": 0.3}
SPIN = struct.pack("<H", 0xE7FE)
# Divides 1000 by 7 for ever, and stores any other quotient at the address in r3.
DIVIDE = (
    struct.pack(
        "<10H", 0x6601, 0x6642, 0xE7FF, 0xE7FF, 0xE7FF, 0xE7FF, 0x6F04, 0x2C8E, 0xD0F6, 0x601C
    )
    + SPIN
)


class Bench:
    def __init__(
        self, arithmetic="fixed", output="mcp4922", controls=None, rate_hz=20_000.0, **changes
    ):
        controls = controls or [gbar.Fluctuating(6, 5), gbar.Hold("g_K", 36, settle_ms=20)]
        design = Design(gbar.load_model("hh"), gbar.Settings(observer="output-error"), rate_hz)
        scales = ideal_scales(300, output)
        self.plan = plan = Plan(design, controls, scales, arithmetic, limit=300, ramp_ms=1)
        plan.config |= changes
        self.core = core = BareCore(native_loop.build(plan))
        self.chip = chip = core.chip
        cell = gbar.load_model("hh").with_values(TRUTH)
        self.cell = SimulatedCell(cell, scales, rate_hz, 10**6, {}, 0.2, 0)
        self.wiring = Wiring(chip, self.cell)
        self.resets = []
        chip.watchdog.on_watchdog_trigger = lambda: self.resets.append(chip.clock.nanos)
        chip.write_uint32(0x4003C000, 0xF)  # as Python does: 16-bit SPI frames,
        chip.write_uint32(0x40050000, 1)  # and a running PWM
        chip.core.vtor = core.place(bytes(512)) + 255 & ~255

        block = [0] * len(words.FIELDS)
        block[words.SHORTEST] = words.SAMPLES_MASK
        self.block = core.place(struct.pack(f"<{len(block)}i", *block))
        self.state = core.place(plan.kernel.initial_state(20))
        self.ring = core.place(bytes(plan.config["ring_rows"] * (4 + plan.config["row_bytes"])))
        buffers = struct.pack("<4I", self.block, self.state, self.ring, core.place(plan.wave))
        self.spin = core.place(SPIN)
        self.enter(core.place(buffers))

    def enter(self, address):
        self.core.call(
            "gbar_entry", [0, 1, 0, self.core.place(struct.pack("<I", address << 1 | 1))]
        )
        self.chip.core.pc = self.spin

    def run(self, ms):
        core, clock = self.chip.core, self.chip.clock
        end = clock.nanos + ms * 1e6
        while clock.nanos < end:
            clock.tick(8 * sum(core.execute_instruction() for _ in range(8)))

    def __getitem__(self, field):
        return struct.unpack("<i", self.core.read(self.block + 4 * field, 4))[0]

    def poke(self, slot, word):
        self.core.write(self.state + self.plan.offset(slot), word)

    def assert_zeroed(self, fault):
        assert words.FAULTS[self[words.FAULT]] == fault
        assert not self.wiring.enabled
        assert self.wiring.code == self.plan.config["zero"]
        samples = self[words.SAMPLES]
        self.run(1)
        assert self[words.SAMPLES] == samples


def driving(**options):
    bench = Bench(controls=[gbar.Steps(20, 1000, 2000)], **options)
    bench.run(2)
    assert bench.wiring.enabled
    assert bench.wiring.code > bench.plan.config["zero"] + 20
    return bench


def test_the_loop_keeps_time_learns_the_cell_and_matches_the_python_loop():
    bench = Bench()
    bench.run(150)
    assert bench[words.FAULT] == bench[words.OVERRUNS] == 0
    assert abs(bench[words.SAMPLES] - 3000) <= 1
    assert 49 <= bench[words.SHORTEST] <= bench[words.LONGEST] <= 51
    assert not bench.resets

    bench.enter(0)
    kernel = bench.plan.kernel
    state = kernel.state_values(bench.core.read(bench.state, kernel.state_type.itemsize))
    assert state["theta.g_K"][0] / state["theta.c"][0] == pytest.approx(30, rel=0.05)
    assert state["theta.g_Na"][0] / state["theta.c"][0] == pytest.approx(100, rel=0.05)

    # The same readings through the other loop, around the host's build, give the same currents.
    recording, scales = bench.cell.recording(), bench.plan.scales
    readings = np.rint((recording.v - scales.mv_at_zero) / scales.mv_per_code).astype("<u2")
    other = Lockstep(bench.plan.config, OnHost(kernel))
    codes = np.frombuffer(other.step(readings.tobytes()), "<u2")
    applied = np.rint(recording.u / scales.u_per_code + scales.zero_code)
    assert np.ptp(applied) > 200
    np.testing.assert_array_equal(codes[:-1], applied[1:])


class OnHost:
    def __init__(self, kernel):
        self.host = HostKernel(kernel, 2**30)

    def step(self, sample, row):
        return len(self.host.feed(sample.tobytes()))

    def words(self, kind):
        return np.frombuffer(self.host.get_state(), kind).tolist()


@pytest.mark.parametrize("output", ["mcp4922", "pwm"])
def test_stop_zeroes_the_output_at_once_and_disarms_the_watchdog(output):
    bench = driving(output=output)
    bench.enter(0)
    bench.assert_zeroed("stopped")
    bench.chip.clock.tick(50e6)
    assert not bench.resets


@pytest.mark.parametrize(
    ("arithmetic", "word"),
    [
        ("float32", struct.pack("<f", np.nan)),
        ("float32", struct.pack("<f", -np.inf)),
        ("fixed", struct.pack("<i", 2**31 - 1)),
    ],
)
def test_a_bad_estimate_zeroes_the_output_within_two_samples(arithmetic, word):
    bench = driving(arithmetic=arithmetic, rate_hz=5000.0)
    bench.poke("theta.g_Na", word)
    bench.run(0.4)
    bench.assert_zeroed("estimate")


@pytest.mark.parametrize("reading", [0, 4095])
def test_a_railed_adc_zeroes_the_output_in_half_a_millisecond(reading):
    bench = driving()
    bench.cell.read = lambda: [reading]
    bench.run(0.4)
    assert bench.wiring.enabled
    bench.run(0.2)
    bench.assert_zeroed("rail")


def test_a_silent_host_zeroes_the_output():
    bench = driving(patience=60)
    bench.core.write(bench.block + 4 * words.SILENCE, bytes(4))  # a poll
    bench.run(2.8)
    assert bench.wiring.enabled
    bench.run(0.4)
    bench.assert_zeroed("host")


def test_ten_overruns_zero_the_output():
    bench = Bench("float32")  # which needs more than 50 µs a sample
    bench.run(1.5)
    assert bench[words.OVERRUNS] == 10
    bench.assert_zeroed("overruns")


def test_one_overrun_is_counted_and_survived():
    bench = driving()
    bench.chip.core.pm = True  # interrupts off
    bench.run(0.12)
    bench.chip.core.pm, bench.chip.core.interrupts_updated = False, True
    bench.run(1)
    assert 1 <= bench[words.OVERRUNS] <= 2
    assert bench[words.LONGEST] >= 120
    assert bench.wiring.enabled


def test_the_watchdog_resets_a_stalled_chip_and_that_opens_the_switch():
    bench = driving()
    bench.chip.core.pm = True
    bench.run(0.1)
    stalled = bench.chip.clock.nanos
    bench.chip.clock.tick(11e6)
    assert bench.resets[0] - stalled == pytest.approx(10e6, abs=0.2e6)
    bench.chip.enter_reset(from_watchdog=True)
    assert not bench.wiring.enabled


def test_a_division_in_the_foreground_survives_the_interrupt():
    bench = driving()
    wrong = bench.core.place(bytes(4))
    registers = bench.chip.core.registers
    while bench.chip.core.ipsr:
        bench.run(0.0001)
    registers[0], registers[1], registers[2], registers[3] = 0xD0000000, 1000, 7, wrong
    bench.chip.core.pc = bench.core.place(DIVIDE)
    bench.run(5)
    assert bench.core.read(wrong, 4) == bytes(4)
    assert registers[4] == 142 or bench.chip.core.ipsr
