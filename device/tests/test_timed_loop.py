"""The Python loop and its pins, against a stand-in for the `machine` module."""

import base64
import io
import json
import struct
import sys
from types import SimpleNamespace

import pytest

import gbar
from gbar._clamp.plan import Plan
from gbar._clamp.rig import PINS, ideal_scales
from gbar._kernels.design import Design
from gbar_core import rig_words as words
from gbar_core import wire
from gbar_device import kernels, python_loop, standalone
from gbar_device.loops import open_rig
from gbar_device.server import Server


class Machine:
    """Just enough of an ESP32, or of an RP2's PWM and SPI, to see what reaches the pins."""

    WDT_RESET = 3

    def __init__(self):
        self.levels, self.code, self.reading, self.now_us = {}, None, 1400, 0
        self.callback, self.feeds, self.timeout, self.cause = None, 0, None, 1

        def pin(number, mode=None, value=0):
            return lambda level: self.levels.update({number: level})

        def spi_write(word):
            assert self.levels[PINS["rp2"]["select"]] == 0
            assert word[0] >> 4 == 0b0011
            self.code = int.from_bytes(word, "big") & 0xFFF

        self.Pin = pin
        pin.OUT = 1
        self.ADC = lambda _: SimpleNamespace(read_u16=lambda: self.reading << 4)
        self.DAC = lambda _: SimpleNamespace(write=lambda code: setattr(self, "code", code))
        self.PWM = lambda _, freq: SimpleNamespace(
            duty_u16=lambda duty: setattr(self, "code", duty // 64)
        )
        self.SPI = lambda *_, **__: SimpleNamespace(write=spi_write)
        self.freq, self.reset_cause = lambda: 125_000_000, lambda: self.cause

    def Timer(self, _):
        def init(freq, callback):
            self.callback = callback

        return SimpleNamespace(init=init, deinit=lambda: setattr(self, "callback", None))

    def WDT(self, timeout):
        self.timeout = timeout
        return SimpleNamespace(feed=lambda: setattr(self, "feeds", self.feeds + 1))

    def tick(self, count, gap_us=1000):
        for _ in range(count):
            self.now_us += gap_us
            if self.callback:
                self.callback(None)

    @property
    def enabled(self):
        return self.levels.get(PINS["rp2"]["enable"])


@pytest.fixture
def machine(monkeypatch):
    fake = Machine()
    monkeypatch.setitem(sys.modules, "machine", fake)
    monkeypatch.delitem(sys.modules, "gbar_device.pins", raising=False)
    monkeypatch.setattr(python_loop, "ticks_us", lambda: fake.now_us)
    return fake


def configuration(output="dac", amplitude=50):
    design = Design(gbar.load_model("hh"), None, 1000.0)
    plan = Plan(
        design,
        [gbar.Steps(amplitude, 1e4, 2e4)],
        ideal_scales(100, output),
        "float32",
        limit=60,
        ramp_ms=10,
    )
    pins = PINS["esp32"] | PINS["rp2"]
    load = {
        "spec": design.spec,
        "sample_bytes": 8,
        "row_bytes": plan.config["row_bytes"],
        "most_rows": 1,
    }
    return plan, load, plan.config | {"loop": "timed", "timer": 0, "pins": pins}


def driving(machine, output="dac", **changes):
    plan, load, config = configuration(output)
    rig = open_rig(config | changes, kernels.load(load, 8))
    rig.start()
    machine.tick(20)
    assert machine.enabled
    assert (machine.code - config["zero"]) * plan.scales.u_per_code == pytest.approx(50, abs=1)
    return plan, rig


def assert_zeroed(machine, rig, fault):
    assert words.FAULTS[rig.block[words.FAULT]] == fault
    assert (machine.enabled, machine.code, machine.callback) == (0, rig.config["zero"], None)
    assert machine.timeout > 1e8


@pytest.mark.parametrize("output", ["dac", "pwm", "mcp4922"])
def test_stop(machine, output):
    _, rig = driving(machine, output)
    assert (machine.feeds, machine.timeout) == (20, 500)
    rig.stop()
    assert_zeroed(machine, rig, "stopped")


def test_the_current_ramps_in_and_stays_within_its_limit(machine):
    plan, load, config = configuration(amplitude=1000)
    open_rig(config, kernels.load(load, 8)).start()
    currents = [machine.tick(1) or (machine.code - 128) * plan.scales.u_per_code for _ in range(30)]
    assert currents[:2] == [0, 0]
    assert currents[6] == pytest.approx(30, abs=1)
    assert 59 < max(currents) <= 60


def test_an_esp32s_dac_is_driven_again_after_a_soft_reset(machine):
    def already_open(_):
        raise OSError(-259, "ESP_ERR_INVALID_STATE")

    machine.DAC, machine.mem32 = already_open, {0x3FF48484: 0x87FE0000}
    _, load, config = configuration("dac")
    open_rig(config, kernels.load(load, 8)).start()
    assert machine.mem32 == {0x3FF48484: 0x80060000 | 128 << 19}


def test_a_non_finite_estimate(machine):
    plan, rig = driving(machine)
    rig.write_state(plan.offset("theta.g_K"), struct.pack("<f", float("nan")))
    machine.tick(1)
    assert_zeroed(machine, rig, "estimate")


def test_a_railed_adc(machine):
    _, rig = driving(machine)
    machine.reading = 4095
    machine.tick(2)
    assert_zeroed(machine, rig, "rail")


def test_repeated_overruns(machine):
    _, rig = driving(machine)
    machine.tick(9, gap_us=2500)
    assert machine.enabled
    machine.tick(1, gap_us=2500)
    assert_zeroed(machine, rig, "overruns")
    assert (rig.block[words.OVERRUNS], rig.block[words.LONGEST]) == (10, 2500)


def test_a_lost_host(machine):
    _, rig = driving(machine)
    rig.poll()
    machine.tick(500)
    assert machine.enabled
    machine.tick(1)
    assert_zeroed(machine, rig, "host")


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_exception_in_the_loop(machine, error):
    _, rig = driving(machine)

    def fail(*_):
        raise error

    rig.kernel.step = fail
    machine.tick(1)
    assert_zeroed(machine, rig, "exception")


def test_a_full_ring_drops_rows_and_never_holds_up_the_loop(machine):
    _, rig = driving(machine, ring_rows=8)
    assert (rig.block[words.SAMPLES], rig.block[words.DROPPED]) == (20, 13)


@pytest.mark.parametrize("ending", ["ctrl-c", "failed request", "exit"])
def test_the_server_zeroes_the_output_however_it_is_ended(machine, ending):
    _, load, config = configuration()
    requests = [(wire.HELLO, b""), (wire.CONFIGURE, json.dumps(load).encode()), (wire.LOAD, b"")]
    requests += [(wire.CONFIGURE, json.dumps(config).encode()), (wire.RIG_START, b"")]
    seen = []

    def lines():
        yield from (wire.encode(kind, k, payload)[1:] for k, (kind, payload) in enumerate(requests))
        machine.tick(20)
        seen.append(machine.enabled)
        yield (
            None
            if ending == "ctrl-c"
            else wire.encode(wire.EXIT if ending == "exit" else 99, 5)[1:]
        )
        seen.append(machine.enabled)

    def readline(_, source=lines()):  # noqa: B008
        if (line := next(source, b"")) is None:
            raise KeyboardInterrupt
        return line

    server = Server(SimpleNamespace(readline=readline), io.BytesIO())
    server.serve()
    assert seen[0] == 1
    assert not any(seen[1:])
    assert_zeroed(machine, server.rig, "exception" if ending == "failed request" else "stopped")


def test_standalone_needs_no_host_but_does_not_restart_after_the_watchdog(
    machine, monkeypatch, tmp_path
):
    _, load, config = configuration()
    state = base64.b64encode(kernels.load(load, 8).read_state(0, 20)).decode()
    stored = {"format": 1, "kernel": load, "state": state, "rig": config | {"patience": 0}}
    (tmp_path / "rig.json").write_text(json.dumps(stored))
    monkeypatch.setattr(standalone, "PATH", tmp_path / "rig.json")

    def sleep(_):
        machine.tick(600)
        assert machine.enabled
        raise KeyboardInterrupt

    monkeypatch.setattr(standalone, "time", SimpleNamespace(sleep=sleep))
    with pytest.raises(KeyboardInterrupt):
        standalone.main()
    assert (machine.enabled, machine.code, machine.feeds) == (0, 128, 600)
    machine.cause = machine.WDT_RESET
    standalone.main()
    assert machine.feeds == 600
