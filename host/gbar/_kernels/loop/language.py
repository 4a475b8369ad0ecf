"""A tiny language of 32-bit integers, recorded as Python runs, for every back end to print.

    code = Code()
    adc, my = code.words(0x4004C000, fifo=0x0C), code.locals
    my.reading = adc.fifo & 0xFFF
    with code.when(my.reading < 40):
        code.leave()

A word of memory is read each time that it is used, as a volatile one is in C.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

_OPPOSITES = {"eq": "ne", "ne": "eq", "lt": "ge", "ge": "lt", "ltu": "geu", "geu": "ltu"}


class Value:
    """An operation on other values. Arithmetic wraps, and `>>` keeps the sign.

    The leaves are `const`, `local` and `symbol`, whose `detail` is the number or the name. A `word`
    is the memory at its operand plus `detail` bytes.
    """

    def __init__(self, op: str, *operands: "Operand", detail: Any = None) -> None:
        self.op, self.operands, self.detail = op, tuple(map(value, operands)), detail

    def __add__(self, other: "Operand") -> "Value":
        return Value("add", self, other)

    def __sub__(self, other: "Operand") -> "Value":
        return Value("sub", self, other)

    def __neg__(self) -> "Value":
        return Value("sub", 0, self)

    def __mul__(self, other: "Operand") -> "Value":
        return Value("mul", self, other)

    def __and__(self, other: "Operand") -> "Value":
        return Value("and", self, other)

    def __or__(self, other: "Operand") -> "Value":
        return Value("or", self, other)

    def __xor__(self, other: "Operand") -> "Value":
        return Value("xor", self, other)

    def __lshift__(self, bits: int) -> "Value":
        return Value("shl", self, detail=bits) if bits else self

    def __rshift__(self, bits: int) -> "Value":
        return Value("sar", self, detail=bits) if bits else self

    def __eq__(self, other: "Operand") -> "Test":  # type: ignore[override]
        return Test("eq", self, value(other))

    def __ne__(self, other: "Operand") -> "Test":  # type: ignore[override]
        return Test("ne", self, value(other))

    def __lt__(self, other: "Operand") -> "Test":
        return Test("lt", self, value(other))

    def __ge__(self, other: "Operand") -> "Test":
        return Test("ge", self, value(other))

    def __gt__(self, other: "Operand") -> "Test":
        return Test("lt", value(other), self)

    def outside(self, lowest: int, highest: int) -> "Test":
        return Test("ltu", value(highest - lowest), self - lowest)

    def __bool__(self) -> bool:
        raise TypeError("Branch with Code.when, not with if.")


Operand = Value | int


def value(x: Operand) -> Value:
    return x if isinstance(x, Value) else Value("const", detail=(x + 2**31) % 2**32 - 2**31)


def word(address: Operand, offset: int = 0) -> Value:
    return Value("word", address, detail=offset)


def symbol(name: str) -> Value:
    """An address that only the entry code knows."""
    return Value("symbol", detail=name)


class Test(NamedTuple):
    op: str
    a: Value
    b: Value

    def __invert__(self) -> "Test":
        return self._replace(op=_OPPOSITES[self.op])

    def __bool__(self) -> bool:
        raise TypeError("Branch with Code.when, not with if.")


class Set(NamedTuple):
    place: Value  # a word or a local
    to: Value


class Label(NamedTuple):
    name: str


class Jump(NamedTuple):
    to: Label
    when: Test | None = None


Statement = Set | Label | Jump
END = Label("end")


class Code:
    """One routine, which takes a word, `locals.argument`. A printer places `END` after it."""

    def __init__(self) -> None:
        self.statements: list[Statement] = []
        self.names = ["argument"]
        self.locals: Any = _Locals(self)
        self._labels = 0

    def words(self, base: Operand, **offsets: int) -> Any:
        """Named words of memory, at these numbers of bytes from `base`."""
        return _Words(self, {name: word(base, offset) for name, offset in offsets.items()})

    def set(self, place: Value, to: Operand) -> None:
        self.statements.append(Set(place, value(to)))

    def leave(self) -> None:
        self.jump(END)

    def label(self, purpose: str) -> Label:
        self._labels += 1
        return Label(f"{purpose}_{self._labels}")

    def place(self, label: Label) -> None:
        self.statements.append(label)

    def jump(self, label: Label, when: Test | None = None) -> None:
        self.statements.append(Jump(label, when))

    @contextmanager
    def when(self, test: Test) -> Iterator[None]:
        end = self.label("skip")
        self.jump(end, ~test)
        yield
        self.place(end)

    @contextmanager
    def otherwise(self) -> Iterator[None]:
        """It must follow a `when` at once."""
        skipped, end = self.statements.pop(), self.label("done")
        assert isinstance(skipped, Label)
        self.jump(end)
        self.place(skipped)
        yield
        self.place(end)

    @contextmanager
    def repeat_while(self, test: Test) -> Iterator[None]:
        self.place(again := self.label("again"))
        with self.when(test):
            yield
            self.jump(again)


class _Words:
    _code: Code
    _places: dict[str, Value]

    def __init__(self, code: Code, places: dict[str, Value]) -> None:
        vars(self).update(_code=code, _places=places)

    def __getattr__(self, name: str) -> Value:
        return self._places[name]

    def __setattr__(self, name: str, to: Operand) -> None:
        self._code.set(self._places[name], to)


class _Locals(_Words):
    """Setting a name declares it."""

    def __init__(self, code: Code) -> None:
        super().__init__(code, {name: Value("local", detail=name) for name in code.names})

    def __setattr__(self, name: str, to: Operand) -> None:
        if name not in self._places:
            self._places[name] = Value("local", detail=name)
            self._code.names.append(name)
        super().__setattr__(name, to)
