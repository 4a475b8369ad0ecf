"""Prints a program as C99, in float64, float32 or fixed point."""

import re
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from gbar._kernels.c import fragment
from gbar._kernels.fixed import (
    GENTLE_RISE,
    FixedProgram,
    Operand,
    Operation,
    Words,
    place_fraction,
    place_offset,
    table_format,
)
from gbar._kernels.graph import Node, power_of_two
from gbar._kernels.program import Program, Routine, Task
from gbar_core import __version__
from gbar_core.arithmetic import TABLE_FROM_MV, TABLE_SPAN_MV

_ARITHMETICS = {"double": "FLOAT64", "float": "FLOAT32", "int32_t": "FIXED"}
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "less": "<"}
_FUNCTIONS = {
    "abs": "magnitude",
    "min": "minimum",
    "max": "maximum",
    "exp": "exp",
    "expm1": "expm1",
    "log": "log",
}


def identifier(node: Node) -> str:
    """A name after the signal, with the node's number to keep it unique."""
    name = node.signal.partition("/")[0]
    return f"{re.sub('[^A-Za-z0-9]+', '_', name).strip('_')}_{node.id}"


class Dialect(Protocol):
    """How one arithmetic is spelled."""

    word: str
    tables: list[Words]

    def runtime(self) -> str: ...
    def expression(self, node: Node) -> str: ...


class Float:
    def __init__(self, program: Program, word: str) -> None:
        self.program, self.word = program, word
        # Interpolating in integers and converting once is far cheaper where floats are emulated.
        self.formats = [table_format(values) for values in program.tables]
        self.tables = [f.quantise(t) for f, t in zip(self.formats, program.tables, strict=True)]

    def runtime(self) -> str:
        return ("" if self.word == "float" else "#include <math.h>\n") + fragment("float.h")

    def literal(self, value: float) -> str:
        return f"{np.float32(value)!s}f" if self.word == "float" else repr(float(value))

    def expression(self, node: Node) -> str:
        args = [self.literal(x.value) if x.op == "const" else identifier(x) for x in node.args]
        a = args[0]
        if (n := power_of_two(node)) is not None and abs(n) <= 32:
            return f"times_power({a}, {n}, {args[1]})"
        if node.op in _OPERATORS:
            return f"{a} {_OPERATORS[node.op]} {args[1]}"
        if node.op in _FUNCTIONS:
            return f"{_FUNCTIONS[node.op]}({', '.join(args)})"
        if node.op == "where":
            return f"{a} != 0 ? {args[1]} : {args[2]}"
        if node.op == "lookup":
            fraction = self.formats[node.value].fraction
            return f"from_fixed(interpolate(table{node.value}, {a}, STEEP), {fraction})"
        if node.op == "place":
            low, high = TABLE_FROM_MV, TABLE_FROM_MV + TABLE_SPAN_MV - 2.0**-9
            inside = f"minimum({self.literal(high)}, maximum({self.literal(low)}, {a}))"
            fraction, offset = place_fraction(self.program), place_offset(self.program)
            return f"to_fixed({inside}, {fraction}) + {offset}"
        return {"copy": a, "neg": f"-{a}"}[node.op]


class Fixed:
    word = "int32_t"

    def __init__(self, fixed: FixedProgram) -> None:
        self.fixed, self.tables = fixed, fixed.tables

    def runtime(self) -> str:
        modes = "#define GBAR_FLOOR 0\n#define GBAR_NEAREST 1\n#define GBAR_ZERO 2\n"
        rounding = f"#define GBAR_ROUNDING GBAR_{self.fixed.formats.rounding.upper()}\n\n"
        return modes + rounding + fragment("fixed.h")

    def expression(self, node: Node) -> str:
        signed = self._signed(node)
        return f"not_negative(s, {signed})" if self.fixed.unsigned(node) else signed

    def _signed(self, node: Node) -> str:
        fixed = self.fixed
        op, operands, shift, word, checked, table = operation = fixed.operation(node)
        a, b = (*map(self._operand, operands), "")[:2]
        if op == "place":
            return f"place({a}, {shift}, {fixed.place_offset}, {fixed.last_place})"
        if op == "div":
            positive = fixed.exact(operation)[0] >= 0
            return f"{'ratio' if positive else 'quotient'}(s, {a}, {b}, {shift}, {word})"
        if op == "mul" and self._is_short(operation):
            arguments = f"{a}, {b}, {shift}"
            return f"times_fit(s, {arguments}, {word})" if checked else f"times({arguments})"
        low, high = fixed.exact(operation)
        wide = op == "mul" or low < -(2**31) or high >= 2**31
        if checked and wide and op in ("add", "sub"):
            return f"{op}(s, {a}, {b}, {-shift}, {word})"
        gentle = op == "lookup" and np.abs(np.diff(self.tables[table])).max() < GENTLE_RISE
        cast = "(int64_t)" * wide
        exact = {
            "add": f"{cast}{a} + {b}",
            "sub": f"{cast}{a} - {b}",
            "mul": f"product({a}, {b})",
            "min": f"minimum({a}, {b})",
            "max": f"maximum({a}, {b})",
            "neg": f"-{cast}{a}",
            "abs": f"{'(int32_t)' * (not wide)}magnitude({a})",
            "copy": a,
            "lookup": f"interpolate(table{table}, {a}, {'GENTLE' if gentle else 'STEEP'})",
        }[op]
        if checked and shift <= 0 and not wide:
            return f"narrow(s, {exact}, {-shift}, {word})"
        if checked:
            return f"fit(s, {exact}, {shift}, {word})"
        return f"scale({exact}, {shift})" if shift or wide else exact

    def _is_short(self, product: Operation) -> bool:
        """Whether `times` can compute it."""
        spans = map(self.fixed.span, product.operands)
        short = all(low >= -(2**30) and high < 2**30 for low, high in spans)
        return short and product.shift >= 16 and self.fixed.formats.rounding == "floor"

    @staticmethod
    def _operand(operand: Operand) -> str:
        source, shift = operand
        if isinstance(source, int):
            return "INT32_MIN" if source == -(2**31) else str(source)
        return f"scale({identifier(source)}, {shift})" if shift else identifier(source)


def declarations(program: Program, dialect: Dialect) -> str:
    """The types, sizes and entry point that a caller needs."""
    return f"""\
#include <stdint.h>

#define GBAR_INPUTS {len(program.inputs)}
#define GBAR_OUTPUTS {len(program.outputs)}
#define GBAR_WORDS {program.words}

#define GBAR_{_ARITHMETICS[dialect.word]}
typedef {dialect.word} gbar_word;

typedef struct {{
    int32_t fresh;       /* set it to 1, and the next sample starts a sweep */
    int32_t phase;       /* samples since the estimates last changed */
    int32_t every;       /* samples to a row */
    int32_t countdown;   /* samples until the next row */
    int32_t saturations; /* fixed-point results that had to be clipped */
    gbar_word x[GBAR_WORDS];
}} gbar_state;

/* Take `count` samples, write a row after every `every`-th, and return the number of rows. */
int32_t gbar_run(gbar_state *s, const gbar_word *samples, gbar_word *rows, int32_t count);
"""


def definitions(program: Program, dialect: Dialect, chip: str = "") -> str:
    """The kernel, to follow its declarations. `chip` may supply faster primitives."""
    counts = ", ".join(f"{n:.3g} {op}" for op, n in program.operations_per_sample().items())
    parts = [
        f"/* Traced from gbar_core by gbar {__version__}. Change the step or the model, not this.\n"
        f" * Operations per sample: {counts}. */\n",
        fragment("prelude.h"),
        chip,
        dialect.runtime(),
        _tables(program, dialect.tables),
        *(text for name, task in program.tasks.items() for text in _task(name, task, dialect)),
        _adapt(len(program.stages)),
        fragment("run.c"),
    ]
    return "\n".join(filter(None, parts))


def _tables(program: Program, tables: list[Words]) -> str:
    if not tables:
        return ""
    names = "".join(f"    table{i}, /* {x} */\n" for i, x in enumerate(program.table_signals))
    rows = "".join(f"    {', '.join(map(str, row))},\n" for row in np.transpose(tables).tolist())
    return (
        "/* The tables lie side by side, so that one address serves for all of them. */\n"
        f"enum {{\n{names}    TABLES\n}};\n\n"
        f"static const int32_t tables[{len(tables[0])} * TABLES] = {{\n{rows}}};\n\n"
    ) + fragment("table.h")


def _task(name: str, task: Task, dialect: Dialect) -> Iterator[str]:
    parameter, argument = {
        "start": (", const gbar_word *sample", ", sample"),
        "predict": (", const gbar_word *sample", ", sample"),
        "report": (", gbar_word *row", ", row"),
    }.get(name, ("", ""))

    def function(title: str, lines: list[str]) -> str:
        names = ["s", argument[2:]] if argument else ["s"]
        unused = [f"(void){x};" for x in names if not re.search(rf"\b{x}\b", "".join(lines))]
        body = "".join(f"    {line}\n" for line in unused + lines)
        return f"GBAR_SHARED void {title}(gbar_state *s{parameter})\n{{\n{body}}}\n"

    if len(task) == 1:
        yield function(name, _statements(task[0], dialect))
        return
    for k, routine in enumerate(task):
        yield function(f"{name}_{k}", _statements(routine, dialect))
    yield function(name, [f"{name}_{k}(s{argument});" for k in range(len(task))])


def _statements(routine: Routine, dialect: Dialect) -> list[str]:
    lines = []
    for kind, node, index in routine:
        name = identifier(node)
        if node.op == "place":  # an integer, which even float32 holds exactly
            declare, to_word = f"const int32_t {name} = (int32_t)", "(gbar_word)"
        else:
            declare, to_word = f"const gbar_word {name} = ", ""
        if kind == "compute":
            lines.append(f"{declare.removesuffix('(int32_t)')}{dialect.expression(node)};")
        elif kind in ("load", "input"):
            lines.append(f"{declare}{'s->x' if kind == 'load' else 'sample'}[{index}];")
        else:
            lines.append(f"{'s->x' if kind == 'store' else 'row'}[{index}] = {to_word}{name};")
    return lines


def _adapt(stages: int) -> str:
    cases = "".join(f"    case {k}: adapt{k}(s); break;\n" for k in range(stages - 1))
    return (
        "GBAR_INLINE void adapt(gbar_state *s)\n{\n    switch (s->phase++) {\n"
        f"{cases}    default: adapt{stages - 1}(s); s->phase = 0;\n    }}\n}}\n"
    )
