"""The loop in Python, around any kernel: paced by a timer, or in lockstep with the host."""

import struct
from array import array

from gbar_core import rig_words as words
from gbar_device.clock import ticks_diff, ticks_us
from gbar_device.rig import Rig

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

_LOWEST_READING, _HIGHEST_READING = words.RAIL_CODES, words.ADC_LEVELS - words.RAIL_CODES - 1


class PythonLoop(Rig):
    """`codes` is what the outputs must take at the next sample.

    Around a fixed-point kernel a sample allocates nothing, so the collector seldom runs. The
    methods are short because MicroPython puts a large call frame on the heap.
    """

    def __init__(self, config: dict, kernel: "Any") -> None:
        super().__init__(config, kernel)
        fixed = config["fixed"]
        self.codes = [config["zero"]] * len(config["commands"])
        self.noise, self.railed = config["seed"], 0
        self.word = "i" if fixed else "f"
        self.scales = config["input_scales"]
        self.sample: Any = array(self.word, [0] * len(self.scales))
        self.extras = list(enumerate(config["extras"], 2 * len(self.codes)))
        self.row = bytearray(config["row_bytes"])
        self.watched = [(offset // 4, largest) for offset, largest in config["watched"]]
        self.commands = [(at // 4, x, x // 2 if fixed else x / 2) for at, x in config["commands"]]
        self.alarms = [
            (offset // 4, level, words.FAULTS.index(fault))
            for offset, level, fault in config.get("alarms", ())
        ]
        self.adc_step = config.get("adc_step", 0)

    def stop(self, fault: int = words.STOPPED) -> None:
        super().stop(fault)
        self.codes = [self.config["zero"]] * len(self.codes)

    def take(self, readings: "Sequence[int]", skipped: int = 0) -> None:
        """One sample, read as `codes` took effect, after `skipped` that were never taken."""
        block = self.block
        if block[words.FAULT]:
            return
        if self.trace_words:
            self._record(readings[0], skipped)
        self._gather(readings)
        if self.railed >= self.config["rail_samples"]:
            return self.stop(words.RAILED)
        if self.config["patience"]:
            block[words.SILENCE] += 1
            if block[words.SILENCE] > self.config["patience"]:
                return self.stop(words.HOST_LOST)
        self._draw_extras()
        block[words.SAMPLES] = (block[words.SAMPLES] + 1) & words.SAMPLES_MASK
        if self.kernel.step(self.sample, self.row):
            self._queue_row()
        state = self.kernel.words(self.word)
        if fault := self._fault_in(state):
            return self.stop(fault)
        for i in range(len(self.codes)):
            self.codes[i] = self._code(state, self.commands[i])

    def _gather(self, readings: "Sequence[int]") -> None:
        railed, n = 0, len(readings)
        for i in range(n):
            if not _LOWEST_READING <= readings[i] <= _HIGHEST_READING:
                railed = self.railed + 1
            straight = readings[i] + self.adc_step * ((readings[i] + 512) >> 10)
            self.sample[i] = straight * self.scales[i]
            self.sample[n + i] = self.codes[i] * self.scales[n + i]
        self.railed = railed

    def _draw_extras(self) -> None:
        for i, name in self.extras:
            self.sample[i] = self._extra(name) * self.scales[i]

    def _record(self, reading: int, skipped: int) -> None:
        block = self.block
        room = (block[words.TRACE_TAIL] - block[words.TRACE_HEAD] - 1) % self.trace_words
        if skipped or room < 2:
            block[words.MISSED] += skipped + 1
            return
        if block[words.MISSED]:
            self._push(-block[words.MISSED])
            block[words.MISSED] = 0
        self._push(reading | self.codes[0] << words.CODE_SHIFT)

    def _push(self, word: int) -> None:
        head = self.block[words.TRACE_HEAD]
        struct.pack_into("<i", self.trace, 4 * head, word)
        self.block[words.TRACE_HEAD] = (head + 1) % self.trace_words

    def _fault_in(self, state: "Sequence[float]") -> int:
        for index, level, fault in self.alarms:
            if state[index] >= level:
                return fault
        for index, largest in self.watched:
            if not abs(state[index]) < largest:
                return words.BAD_ESTIMATE
        return words.RUNNING

    def _code(self, state: "Sequence[float]", command: "tuple[int, int, float]") -> int:
        index, scale, half = command
        code = int((state[index] + half) // scale)
        return min(max(code, self.config["lowest"]), self.config["highest"])

    def _extra(self, name: str) -> int:
        if name == "noise":
            bit = self.noise & 1
            self.noise = self.noise >> 1 ^ (words.NOISE_TAPS if bit else 0)
            return 2 * bit - 1
        wave = self.wave
        at = 2 * (self.block[words.SAMPLES] // self.config["wave_hold"] % (len(wave) // 2))
        return ((wave[at] | wave[at + 1] << 8) ^ 0x8000) - 0x8000

    def _queue_row(self) -> None:
        block = self.block
        start = block[words.HEAD] * self.row_bytes
        following = (block[words.HEAD] + 1) % self.ring_rows
        if following == block[words.TAIL]:
            block[words.DROPPED] += 1
            return
        struct.pack_into("<i", self.ring, start, block[words.SAMPLES])
        memoryview(self.ring)[start + 4 : start + self.row_bytes] = self.row
        block[words.HEAD] = following


class Lockstep(PythonLoop):
    """The host is the cell: it sends readings, and gets the codes that follow each."""

    def step(self, payload: bytes) -> bytes:
        layout = f"<{len(self.codes)}H"
        reply = b""
        for offset in range(0, len(payload), 2 * len(self.codes)):
            self.take(struct.unpack_from(layout, payload, offset))
            reply += struct.pack(layout, *self.codes)
        return reply


class TimedLoop(PythonLoop):
    """A timer's callbacks run between bytecodes, so garbage collection can make them late."""

    def start(self) -> None:
        import machine

        from gbar_device.pins import STALL_MS, Pins

        self.pins = Pins(self.config)
        self.pins.preset(self.config["zero"])
        self.period_us = round(1e6 / self.config["rate_hz"])
        self.last_us: int | None = None
        self.readings, self.strain = [0], 0
        self.timer = machine.Timer(self.config["timer"])
        self.live = True
        self.pins.switch.close(STALL_MS)
        self.timer.init(freq=round(self.config["rate_hz"]), callback=self.tick)

    def stop(self, fault: int = words.STOPPED) -> None:
        super().stop(fault)
        if getattr(self, "live", False):
            self.pins.switch.open()
            self.timer.deinit()
            self.pins.write(self.config["zero"])
            self.live = False

    def tick(self, _timer: object) -> None:
        try:
            if not self.block[words.FAULT]:
                began_us = ticks_us()
                self.readings[0] = self.pins.read()
                self.pins.write(self.codes[0])
                if not self.pins.switch.feed():
                    return self.stop(words.SWITCH_OPENED)
                gap_us = self._gap_us(began_us)
                self.take(self.readings, max(0, (2 * gap_us // self.period_us - 1) // 2))
                self._account(gap_us, ticks_diff(ticks_us(), began_us))
        except BaseException:  # MicroPython would print it and carry on with the output live
            self.stop(words.EXCEPTION)

    def _gap_us(self, began_us: int) -> int:
        last_us, self.last_us = self.last_us, began_us
        return self.period_us if last_us is None else ticks_diff(began_us, last_us)

    def _account(self, gap_us: int, busy_us: int) -> None:
        block = self.block
        if gap_us < block[words.SHORTEST]:
            block[words.SHORTEST] = gap_us
        if gap_us > block[words.LONGEST]:
            block[words.LONGEST] = gap_us
        if busy_us > block[words.BUSIEST]:
            block[words.BUSIEST] = busy_us
        late = busy_us > self.period_us or gap_us + busy_us > 2 * self.period_us
        block[words.OVERRUNS] += late
        self.strain = self.strain + words.OVERRUN_STRAIN if late else max(self.strain - 1, 0)
        if self.strain > words.MOST_STRAIN:
            self.stop(words.OVERRAN)
