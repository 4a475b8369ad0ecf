"""Compiles C to a block of machine code, and wraps it as a module that stock firmware imports."""

from typing import Any, NamedTuple

from elftools.elf.elffile import ELFFile

from gbar._kernels.c import fragment
from gbar._kernels.chips.target import ARCHITECTURES, MPY_SUB_VERSION, MPY_VERSION, Target
from gbar._support.errors import GbarError
from gbar._support.zig import compile_c

_FLAGS = (
    *("-ffreestanding", "-fvisibility=hidden", "-fno-jump-tables", "-fomit-frame-pointer"),
    *("-fno-stack-protector", "-ffunction-sections", "-Wl,--gc-sections", "-Wl,-T,blob.ld"),
    "-Wl,-e,gbar_entry",
    # Vector constants would need more alignment than MicroPython's allocator promises.
    *("-fno-slp-vectorize", "-fno-vectorize"),
)


class Blob(NamedTuple):
    """Code and tables that run at any word-aligned address, entered at their first byte."""

    code: bytes
    symbols: dict[str, int]  # offsets of functions; on Arm, with the Thumb bit


def chip_primitives(target: Target) -> str:
    return "\n".join(fragment(name) for name in target.primitives if name.endswith(".h"))


def link(source: str, target: Target) -> Blob:
    """Build `source`, which defines `gbar_entry` in the section `.entry`."""
    assembly = {name: fragment(name) for name in target.primitives if name.endswith(".S")}
    files = {"kernel.c": source, "blob.ld": fragment("blob.ld"), **assembly}
    with compile_c(files, (*target.zig, *_FLAGS), ".elf").open("rb") as stream:
        elf: Any = ELFFile(stream)
        data = elf.get_section_by_name(".data")
        if data is not None and data["sh_size"]:
            raise GbarError(
                f"The kernel for {target.name} needs relocation, which is a fault in gbar. "
                "Please report it, and use --kernel ulab meanwhile."
            )
        text, table = elf.get_section_by_name(".text"), elf.get_section_by_name(".symtab")
        functions = (s for s in table.iter_symbols() if s["st_info"]["type"] == "STT_FUNC")
        return Blob(text.data(), {s.name: s["st_value"] for s in functions})


def module(blob: Blob, target: Target) -> bytes:
    """A .mpy file whose module has one function, `run`: the blob, as viper code.

    The layout is that of py/persistentcode.c.
    """
    features = ARCHITECTURES.index(target.march) << 2 | MPY_SUB_VERSION
    header = bytes([ord("M"), MPY_VERSION, features, 31])
    names = [b"kernel", b"run"]
    strings = b"".join(_uint(len(name) << 1) + name + b"\0" for name in names)
    prelude = bytes([0x00, 0x02, 0x00])  # one stack slot, no arguments; named by string 0
    body = bytes([0x32, 0, 0x16, 1, 0x51, 0x63])  # run = function 0; return None
    bytecode = prelude + body
    code = blob.code + bytes(-len(blob.code) % 4)
    has_children, viper = 4, 2
    return b"".join(
        [
            header + _uint(len(names)) + _uint(0) + strings,
            _uint(len(bytecode) << 3 | has_children) + bytecode + _uint(1),
            _uint(len(code) << 3 | viper) + code + _uint(0),  # no relocations or data
        ]
    )


def _uint(value: int) -> bytes:
    """Seven bits a byte, most significant first; all but the last byte have the top bit set."""
    digits = [value & 0x7F]
    while value := value >> 7:
        digits.append(value & 0x7F | 0x80)
    return bytes(reversed(digits))
