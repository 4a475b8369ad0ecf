"""What every native loop does with a sample, and every reason for which it stops.

Hardware sets the instant of each sample, and raises an interrupt of the highest priority. That
first writes the output computed from the sample before, so the delay is one sample however long
the step takes. gbar_device.python_loop does the same in Python, and tests hold the two equal.

Besides integer arithmetic, a back end must print these operations:
    step(state, sample, row)   `gbar_run` on one sample; the number of rows that it wrote
    float(n), halves(x)        a whole number as the bits of a float32; floor(2x) from such bits
"""

import math
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

from gbar._kernels.loop.language import Code, Operand, Test, Value, symbol, word
from gbar_core import rig_words as words

BUFFERS = ("block", "state", "ring", "wave", "trace", "clock_mhz")  # as Python lists them
_KEPT = (
    *("running", "code", "railed", "strain", "noise", "wave_point", "wave_age", "paced", "last"),
    *BUFFERS,
)


class Loop(ABC):
    """A chip's folder supplies the registers, in a subclass. `config` is gbar_device.rig's.

    The entry code reserves `live_words` at `symbol("live")`, and calls the `routines`.
    """

    PINS: ClassVar[dict[str, int]]
    OUTPUTS: ClassVar[tuple[str, ...]]
    RATES_HZ: ClassVar[tuple[int, int]]
    LINK_BYTES_PER_S: ClassVar[float] = math.inf  # where a UART limits what can be reported
    PENDING: ClassVar[tuple[int, int]]  # for a shared vector: the word and bit that mark a sample
    KEPT: ClassVar[tuple[str, ...]] = ()  # the chip's own words of `live`

    def __init__(self, config: dict[str, Any], wave_points: int) -> None:
        self.config, self.wave_points = config, wave_points
        self.period_us = 1e6 / config["rate_hz"]
        self.kept = (*_KEPT, *self.KEPT)
        self.live_words = len(self.kept) + len(config["input_scales"])  # then comes the sample

    def routines(self) -> dict[str, Code]:
        """`begin` takes the address of the list of `BUFFERS`."""
        bodies = {"on_sample": self._on_sample, "begin": self._begin, "end": self.end}
        return {name: self._record_routine(body) for name, body in bodies.items()}

    def _record_routine(self, body: Callable[[], None]) -> Code:
        self.code = code = Code()
        self.my = code.locals
        self.live = code.words(symbol("live"), **_offsets(self.kept))
        self.my.block = self.live.block
        self.block = code.words(self.my.block, **_offsets(words.FIELDS))
        self.name_registers()
        body()
        return code

    # What a chip supplies.

    @abstractmethod
    def name_registers(self) -> None: ...

    @abstractmethod
    def start(self) -> None:
        """Hook the interrupt, arm the watchdog and start sampling; or else set a fault."""

    @abstractmethod
    def sample(self) -> None:
        """Write `live.code`, feed the watchdog, call `mark_time`, and set `my.reading`.

        Set `my.skipped` too: the number of samples since the last that were never taken.
        """

    @abstractmethod
    def write(self, code: Operand) -> None: ...

    @abstractmethod
    def open_switch(self) -> None: ...

    @abstractmethod
    def release(self) -> None:
        """Undo `start`."""

    @abstractmethod
    def end(self) -> None:
        """From Python: `halt` the loop if it is running, and return only once it has stopped."""

    @abstractmethod
    def next_is_due(self) -> Test: ...

    @abstractmethod
    def clock(self) -> Value: ...

    def microseconds(self, ticks: Value) -> Value:
        return ticks

    def step(self, run: Value) -> None:
        self.my.rows = run

    # What a chip may call.

    def mark_time(self) -> None:
        """Set `my.gap_us`, the time since the last sample."""
        my, live = self.my, self.live
        my.began = self.clock()
        with self.code.when(live.paced != 0):
            my.gap_us = self.microseconds(my.began - live.last)
        with self.code.otherwise():
            my.gap_us, live.paced = round(self.period_us), 1
        live.last = my.began

    def count_skipped(self) -> None:
        """Set `my.skipped` by the clock. The watchdog bounds the gap."""
        my, half = self.my, 1 << 17
        my.skipped = my.gap_us * round(2 * half / self.period_us) - half >> 18
        with self.code.when(my.skipped < 0):
            my.skipped = 0

    def since(self, then: Value) -> Value:
        """In microseconds."""
        return self.microseconds(self.clock() - then)

    def stop_when(self, test: Test, fault: int) -> None:
        with self.code.when(test):
            self.my.fault = fault
            self.code.jump(self._stopping)

    def halt(self, fault: Operand) -> None:
        self.open_switch()
        self.write(self.config["zero"])
        self.release()
        self.block.fault, self.live.running = fault, 0

    # The logic.

    def _begin(self) -> None:
        live, my = self.live, self.my
        for k, name in enumerate(BUFFERS):
            setattr(live, name, word(my.argument, 4 * k))
        my.block = live.block
        live.railed = live.strain = live.wave_point = live.wave_age = live.paced = 0
        live.code, live.noise = self.config["zero"], self.config["seed"]
        self.write(self.config["zero"])
        self.start()

    def _on_sample(self) -> None:
        self._stopping = self.code.label("stop")
        self.sample()
        if self.config.get("trace_words"):
            self._trace()
        self._check_input()
        self._fill_sample()
        self._step()
        self._check_state()
        self._command()
        self._account()
        self.code.leave()
        self.code.place(self._stopping)
        self.halt(self.my.fault)

    def _trace(self) -> None:
        """A sample that follows skipped ones is lost with them: its time is not on the grid."""
        code, block, my = self.code, self.block, self.my
        mask, lost, done = self.config["trace_words"] - 1, code.label("lost"), code.label("traced")

        def push(entry: Value) -> None:
            code.set(word(self.live.trace + (my.head << 2)), entry)
            my.head = my.head + 1 & mask

        my.head = block.trace_head
        code.jump(lost, my.skipped != 0)
        code.jump(lost, (block.trace_tail - my.head - 1 & mask) < 2)
        with code.when(block.missed != 0):
            push(-block.missed)
            block.missed = 0
        push(my.reading | self.live.code << words.CODE_SHIFT)
        block.trace_head = my.head
        code.jump(done)
        code.place(lost)
        block.missed += my.skipped + 1
        code.place(done)

    def _check_input(self) -> None:
        code, live, config = self.code, self.live, self.config
        highest = words.ADC_LEVELS - words.RAIL_CODES - 1
        with code.when(self.my.reading.outside(words.RAIL_CODES, highest)):
            live.railed += 1
            self.stop_when(live.railed >= config["rail_samples"], words.RAILED)
        with code.otherwise():
            live.railed = 0
        if config["patience"]:
            self.block.silence += 1
            self.stop_when(self.block.silence > config["patience"], words.HOST_LOST)

    def _fill_sample(self) -> None:
        config, reading = self.config, self.my.reading
        if config["adc_step"]:
            reading += (reading + 512 >> 10) * config["adc_step"]
        sources = [lambda: reading, lambda: self.live.code]
        sources += [self._noise if name == "noise" else self._wave for name in config["extras"]]
        for k, (source, scale) in enumerate(zip(sources, config["input_scales"], strict=True)):
            entry = source() * scale if config["fixed"] else Value("float", source())
            self.code.set(word(symbol("live"), 4 * (len(self.kept) + k)), entry)

    def _noise(self) -> Value:
        my, live = self.my, self.live
        my.bit = live.noise & 1
        live.noise = live.noise >> 1 ^ (-my.bit & words.NOISE_TAPS)
        return (my.bit << 1) - 1

    def _wave(self) -> Value:
        """Its points have 16 bits, and are read a word at a time."""
        code, my, live = self.code, self.my, self.live
        my.pair = word(live.wave + (live.wave_point >> 1 << 2))
        with code.when((live.wave_point & 1) == 0):
            my.pair <<= 16
        live.wave_age += 1
        with code.when(live.wave_age >= self.config["wave_hold"]):
            live.wave_age = 0
            live.wave_point += 1
            with code.when(live.wave_point >= self.wave_points):
                live.wave_point = 0
        return my.pair >> 16

    def _step(self) -> None:
        code, block, my, config = self.code, self.block, self.my, self.config
        my.state, my.head = self.live.state, block.head
        my.row = self.live.ring + my.head * (4 + config["row_bytes"])
        my.samples = block.samples + 1 & words.SAMPLES_MASK
        block.samples = my.samples
        self.step(Value("step", my.state, symbol("live") + 4 * len(self.kept), my.row + 4))
        with code.when(my.rows != 0):
            code.set(word(my.row), my.samples)
            my.head += 1
            with code.when(my.head >= config["ring_rows"]):
                my.head = 0
            with code.when(my.head == block.tail):
                block.dropped += 1
            with code.otherwise():
                block.head = my.head

    def _check_state(self) -> None:
        """Floats of one sign are ordered as their bits are, and a NaN comes after them all."""
        state, fixed = self.my.state, self.config["fixed"]
        for offset, level, fault in self.config["alarms"]:
            least = math.ceil(level) if fixed else _bits(level)
            self.stop_when(word(state, offset) >= least, words.FAULTS.index(fault))
        for offset, largest in self.config["watched"]:
            x = word(state, offset)
            bad = x.outside(1 - largest, largest - 1) if fixed else x & 2**31 - 1 >= _bits(largest)
            self.stop_when(bad, words.BAD_ESTIMATE)

    def _command(self) -> None:
        code, my, config = self.code, self.my, self.config
        ((offset, scale),) = config["commands"]
        command = word(my.state, offset)
        halves = command >> scale.bit_length() - 2 if config["fixed"] else Value("halves", command)
        my.code = halves + 1 >> 1
        with code.when(my.code < config["lowest"]):
            my.code = config["lowest"]
        with code.when(my.code > config["highest"]):
            my.code = config["highest"]
        self.live.code = my.code

    def _account(self) -> None:
        code, block, live, my = self.code, self.block, self.live, self.my
        with code.when(my.gap_us < block.shortest_us):
            block.shortest_us = my.gap_us
        with code.when(my.gap_us > block.longest_us):
            block.longest_us = my.gap_us
        my.busy_us = self.since(my.began)
        with code.when(my.busy_us > block.busiest_us):
            block.busiest_us = my.busy_us

        late = code.label("late")
        code.jump(late, my.skipped != 0)
        code.jump(late, self.next_is_due())
        with code.when(live.strain > 0):
            live.strain -= 1
        code.leave()
        code.place(late)
        block.overruns += 1
        live.strain += words.OVERRUN_STRAIN
        self.stop_when(live.strain > words.MOST_STRAIN, words.OVERRAN)


def _offsets(names: tuple[str, ...]) -> dict[str, int]:
    return {name: 4 * k for k, name in enumerate(names)}


def _bits(x: float) -> int:
    return int.from_bytes(struct.pack("<f", x), "little")
