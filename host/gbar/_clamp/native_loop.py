"""Builds the RP2040's interrupt-driven loop around a kernel."""

from gbar._clamp.plan import Plan
from gbar._clamp.rig import PINS
from gbar._kernels.builds import native
from gbar._kernels.builds.targets import TARGETS
from gbar._kernels.c import fragment
from gbar._support.errors import GbarError
from gbar_core import rig_words
from gbar_core.header import HEADER_WORDS

WATCHDOG_US = 10_000
_ADC_CLOCK_HZ = 48_000_000
_RATES_HZ = (1000, 200_000)  # the ADC's divider has 16 bits, and a conversion takes 2 µs
_SLICE = PINS["rp2"]["pwm"] // 2 % 8
_SHARED = (
    *("RUNNING", "STOPPED", "BAD_ESTIMATE", "RAILED", "OVERRAN", "HOST_LOST", "SAMPLES_MASK"),
    *("ADC_LEVELS", "RAIL_CODES", "OVERRUN_STRAIN", "MOST_STRAIN", "NOISE_TAPS"),
)
_WRITES = {
    "pwm": (
        f"REGISTER({0x4005000C + 0x14 * _SLICE:#x}) = (code) * 0x10001u /* PWM CC, both channels */"
    ),
    "mcp4922": "REGISTER(0x4003c008) = 0x3000u | (code) /* SPI0 DR: channel A, gain 1, active */",
}


def build(plan: Plan) -> native.Blob:
    config, kernel = plan.config, plan.kernel
    if not _RATES_HZ[0] <= config["rate_hz"] <= _RATES_HZ[1]:
        raise GbarError("The RP2040's loop runs at 1 to 200 kHz. Choose a --rate in that range.")

    def slot(offset: int) -> str:
        return f"s->x[{offset // 4 - HEADER_WORDS}]"

    inputs = ["reading", "live.code", *(f"next_{name}()" for name in config["extras"])]
    ((command, scale),) = config["commands"]
    if kernel.fixed:
        words = [f"{x} * {k}" for x, k in zip(inputs, config["input_scales"], strict=True)]
        bad = [f"(uint32_t){slot(at)} - INT32_MAX < 3" for at, _ in config["watched"]]
        rounded = f"(({slot(command)} >> {scale.bit_length() - 2}) + 1) >> 1"
    else:
        words = [f"from_fixed({x}, 0)" for x in inputs]
        bad = [f"rank(magnitude({slot(at)})) >= rank({most}f)" for at, most in config["watched"]]
        rounded = f"(to_fixed({slot(command)}, 1) + 1) >> 1"
    defines = {
        **{name: x for name, x in vars(rig_words).items() if name in _SHARED},
        **{f"{name.upper()}_CODE": config[name] for name in ("zero", "lowest", "highest")},
        **{
            name.upper(): config[name]
            for name in ("ring_rows", "rail_samples", "patience", "seed", "wave_hold")
        },
        "WAVE_POINTS": len(plan.wave) // 2,
        "WATCHDOG_US": WATCHDOG_US,
        "ENABLE_PIN": PINS["rp2"]["enable"],
        "ADC_DIVIDER": round((_ADC_CLOCK_HZ / config["rate_hz"] - 1) * 256),
        "WRITE_OUTPUT(code)": _WRITES[config["output"]],
        "FILL_SAMPLE": " ".join(f"sample[{i}] = {word};" for i, word in enumerate(words)),
        "ANY_ESTIMATE_BAD": f"({' || '.join(bad)})",
        "COMMAND": f"({rounded})",
    }
    target = TARGETS["rp2040"]
    lines = [
        kernel.source(target),
        *(f"#define {name} {value}" for name, value in defines.items()),
        f"typedef struct {{ int32_t {', '.join(rig_words.FIELDS)}; }} rig_block;",
        fragment("rig.c"),
    ]
    return native.link("\n".join(lines), target)
