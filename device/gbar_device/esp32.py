"""What the first ESP32's rig needs beyond `machine`. The names are those of ESP-IDF's headers.

A crash or a watchdog restarts only this chip's processors, and leaves its pins as they were. So
the enable pin is driven by a timer of MCPWM1, which pulls it low for good unless it is fed.
"""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

PAD_DAC1, DAC_SHIFT, _DAC_POWERED = 0x3FF48484, 19, 1 << 18  # RTC_IO_PAD_DAC1_REG, for GPIO25
FUNC_OUT_SEL_CFG, FROM_GPIO, _FROM_PWM1 = 0x3FF44530, 256, 108 | 1 << 10  # a word for each pin
_PERIP_CLK_EN, _PERIP_RST_EN, _PWM1_BIT = 0x3FF000C0, 0x3FF000C4, 1 << 20
_PWM1 = 0x3FF6C000
_CLK_CFG, _TIMER0_CFG0, _TIMER0_CFG1, _GEN0_A = _PWM1, _PWM1 + 0x04, _PWM1 + 0x08, _PWM1 + 0x50
TIMER0_SYNC, SYNC_SW, _SYNCI_EN = _PWM1 + 0x0C, 1 << 1, 1  # a toggle zeroes the count
GEN0_FORCE, NCIFORCE, _FORCE_HIGH = _PWM1 + 0x4C, 1 << 10, 2 << 11  # a toggle raises the pin
_COUNT_UP, _LOW_AT_PERIOD = 1 << 3 | 2, 1 << 2
_TRIAL_MS = 20


class Switch:
    """The enable pin. `pin` is its machine.Pin, an output that is low."""

    def __init__(self, mem32: "Any", pin: "Any", number: int) -> None:
        self.mem32, self.pin, self.source = mem32, pin, FUNC_OUT_SEL_CFG + 4 * number

    def arm(self, timeout_ms: int) -> None:
        """Make ready to close. The timer is tried first, so the output must be at zero."""
        try:
            self._set_timer(_TRIAL_MS)
            self._raise()
            rose = self.pin()
            time.sleep(1.5 * _TRIAL_MS / 1000)
            if not rose or self.pin():
                raise OSError("the enable pin does not follow its timer; check its wiring")
            self._set_timer(timeout_ms)
        except BaseException:
            self.open()
            raise

    def close(self, timeout_ms: int) -> None:
        self.arm(timeout_ms)
        self._raise()

    def feed(self) -> bool:
        """Return whether it is still closed."""
        self.mem32[TIMER0_SYNC] ^= SYNC_SW
        return bool(self.pin())

    def open(self) -> None:
        self.mem32[self.source] = FROM_GPIO

    def _raise(self) -> None:
        self.mem32[TIMER0_SYNC] ^= SYNC_SW
        self.mem32[GEN0_FORCE] ^= NCIFORCE

    def _read_dport(self, address: int) -> int:
        """On early revisions the other core can corrupt such a read, so two must agree."""
        while (value := self.mem32[address]) != self.mem32[address]:
            pass
        return value

    def _set_timer(self, timeout_ms: int) -> None:
        mem32 = self.mem32
        mem32[_PERIP_CLK_EN] = self._read_dport(_PERIP_CLK_EN) | _PWM1_BIT
        in_reset = self._read_dport(_PERIP_RST_EN)
        mem32[_PERIP_RST_EN] = in_reset | _PWM1_BIT
        mem32[_PERIP_RST_EN] = in_reset & ~_PWM1_BIT
        mem32[_CLK_CFG] = 160 - 1  # to 1 MHz,
        mem32[_TIMER0_CFG0] = 100 * timeout_ms << 8 | 10 - 1  # then to 100 kHz; 16 bits of period
        mem32[TIMER0_SYNC], mem32[GEN0_FORCE] = _SYNCI_EN, _FORCE_HIGH
        mem32[_GEN0_A], mem32[_TIMER0_CFG1] = _LOW_AT_PERIOD, _COUNT_UP
        mem32[self.source] = _FROM_PWM1


def dac_writer(machine: "Any", pin: int) -> "Callable[[int], None]":
    """ESP-IDF opens a DAC channel once between hard resets. After that it needs only its value."""
    try:
        return machine.DAC(machine.Pin(pin)).write
    except OSError:
        # Without its top two bits the word is a small integer, so a write allocates nothing.
        # They are the strength of the pad's digital driver, which is off.
        rest = machine.mem32[PAD_DAC1] & 0x3FFFFFFF & ~(0xFF << DAC_SHIFT)
        if not rest & _DAC_POWERED:
            raise

    def write(code: int) -> None:
        machine.mem32[PAD_DAC1] = rest | code << DAC_SHIFT

    return write
