"""A kernel as standalone C99, with test vectors."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from string import Template

import numpy as np

from gbar._kernels.c import fragment
from gbar._kernels.chips import TARGETS
from gbar._kernels.design import Design
from gbar._kernels.host import HostKernel
from gbar._kernels.kernel import Kernel
from gbar._kernels.printers import c_source
from gbar._kernels.program import Arithmetic
from gbar._models import load_model
from gbar._models.model import Model
from gbar._models.settings import Settings
from gbar._simulator.simulate import example_cell
from gbar._support.errors import GbarError
from gbar._support.files import PathLike, atomic

_MARK = "/* Exported by gbar"
_VECTOR_MS, _VECTOR_ROWS = 100.0, 50


def export(
    folder: PathLike,
    model: Model | PathLike = "hh",
    *,
    rate_hz: float = 20_000.0,
    arithmetic: Arithmetic | None = None,
    settings: Settings | None = None,
    formats: PathLike | None = None,
) -> list[Path]:
    """Write gbar_kernel.h, gbar_kernel.c and gbar_test.c, which need no library at all.

    `arithmetic` is "float32" or "fixed". By default it is float32, unless `formats` are given.
    """
    if arithmetic == "float64":
        raise GbarError("A float64 kernel would need a maths library. Export float32 or fixed.")
    design = Design(load_model(model), settings, rate_hz)
    kernel = Kernel(design, arithmetic or ("fixed" if formats else "float32"), formats)
    texts = {
        "gbar_kernel.h": _header(kernel),
        "gbar_kernel.c": _source(kernel),
        "gbar_test.c": _test(kernel),
    }
    paths = [Path(folder, name) for name in texts]
    for path in paths:
        if path.is_file() and not path.read_bytes().startswith(_MARK.encode()):
            raise GbarError(f"{path} was not written by gbar. Move it, or choose another folder.")
    # A name is free text, which must not be able to end the comment.
    name = "".join(
        x if x.isascii() and (x.isalnum() or x in " ._-") else "_" for x in design.model.name
    )
    banner = f"{_MARK}: model {name}, {kernel.arithmetic}, at {rate_hz:g} samples a second. */\n"
    for path, text in zip(paths, texts.values(), strict=True):
        with atomic(path) as scratch:
            scratch.write_text(banner + text, encoding="utf-8")
    return paths


def _fill(template: str, **values: object) -> str:
    return Template(fragment(template)).substitute(values)


def _literals(words: Iterable[np.generic]) -> str:
    def literal(word: np.generic) -> str:
        return (
            f"{word!s}f"
            if isinstance(word, np.floating)
            else "INT32_MIN"
            if word == -(2**31)
            else str(word)
        )

    return textwrap.fill(
        ", ".join(map(literal, words)),
        100,
        initial_indent="    ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )


def _units(kernel: Kernel, signals: list[str]) -> str:
    """What one count of each word stands for."""
    return _literals(kernel.from_words(np.ones(len(signals)), signals).astype(np.float32))


def _header(kernel: Kernel) -> str:
    design, row, lines = kernel.design, 0, []
    for columns in design.columns:
        base, c_column = row + 1, columns.index("c")
        c = (
            f"{np.float32(columns.neuron.c)!s}f"
            if c_column is None
            else f"(1 / value(row, {base + c_column}))"
        )
        for i, p in enumerate(columns.learned):
            value = f"value(row, {base + i})"
            if p.kind == "E":
                j = columns.index("g", p.owner)
                g = (
                    f"({np.float32(columns.conductance(p.owner))!s}f / {c})"
                    if j is None
                    else f"value(row, {base + j})"
                )
                value = f"{np.float32(columns.origin(p))!s}f + {value} / {g}"
            value = {"c": c, "g": f"{value} * {c}"}.get(p.kind, value).replace(
                "value(", "gbar_value("
            )
            function = "gbar_" + p.name.replace(".", "_")
            unit = p.unit(design.model.u_unit)
            lines.append(
                f"static inline float {function}(const gbar_word *row) {{ return {value}; }} "
                f"/* {unit} */"
            )
        row = base + len(columns.learned)
    return _fill(
        "export.h.in",
        declarations=c_source.declarations(kernel.program, kernel.dialect),
        inputs=", ".join(kernel.program.inputs),
        u_unit=design.model.u_unit,
        input_units=_units(kernel, kernel.program.inputs),
        output_units=_units(kernel, kernel.program.outputs),
        to_word=_to_word(kernel),
        estimates="\n".join(lines),
    )


def _to_word(kernel: Kernel) -> str:
    if not kernel.fixed:
        return "    (void)s;\n    return x;\n"
    words = (kernel.fixed.formats.signals[name].word for name in kernel.program.inputs)
    return _fill("export_fixed.in", tops=", ".join(str(2 ** (word - 1) - 1) for word in words))


def _source(kernel: Kernel) -> str:
    state = np.frombuffer(kernel.initial_state(1), kernel.state_type)["x"][0]
    # Only the integer primitives: a chip's own SDK already routes floats through its ROM.
    chip = f"#ifdef GBAR_RP2040\n{TARGETS['rp2040'].file('rp2040.h')}#endif\n"
    body = c_source.definitions(kernel.program, kernel.dialect, chip if kernel.fixed else "")
    return _fill(
        "export.c.in", definitions=body, initial=_literals(state[: len(kernel.program.slots)])
    )


def _test(kernel: Kernel) -> str:
    recording = example_cell(kernel.design.model, _VECTOR_MS, kernel.design.rate_hz)
    every = max(1, recording.samples // _VECTOR_ROWS)
    samples = kernel.encode(recording.v, recording.u)
    rows = HostKernel(kernel, every).feed(samples)
    words = {
        name: _literals(np.frombuffer(x, kernel.word))
        for name, x in (("samples", samples), ("rows", rows))
    }
    return _fill("export_test.c.in", every=every, tolerance=0 if kernel.fixed else 1e-3, **words)
