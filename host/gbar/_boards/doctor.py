"""Finds out, step by step, why a board will not work. It changes nothing on the board."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from gbar._boards.connect import open_board
from gbar._boards.device import Device, pick_kernel, target_of, why_not
from gbar._boards.firmware.drives import drive_at
from gbar._kernels.design import Design
from gbar._kernels.kernel import Kernel
from gbar._models.model import Model
from gbar._support.errors import GbarError

_SERVER_BYTES = 24_000  # gbar_device and its buffers, with room to work
_ULAB_BYTES = 40_000  # gbar_core, loaded, and a period's garbage


class Finding(NamedTuple):
    subject: str
    verdict: Literal["ok", "note", "problem"]
    detail: str


def diagnose(board: str, model: Model) -> list[Finding]:
    if drive := drive_at(Path(board)):
        remedy = "Give it MicroPython with `gbar flash --firmware IMAGE`."
        return [
            Finding("connection", "problem", f"This {drive.chip} is in its bootloader. {remedy}")
        ]
    try:
        with open_board(board) as ready:
            return [Finding("connection", "ok", str(ready.device)), *examine(ready.device, model)]
    except GbarError as error:
        return [Finding("connection", "problem", str(error))]


def examine(device: Device, model: Model) -> Iterator[Finding]:
    for kernel in ("native", "viper", "ulab"):
        if kernel in device.kernels:
            yield Finding(f"{kernel} kernel", "ok", "available")
        else:
            yield Finding(
                f"{kernel} kernel", "note" if device.kernels else "problem", why_not(device, kernel)
            )
    if not device.kernels or device.implementation == "cpython":
        return

    kind, arithmetic = pick_kernel(device, None, None)
    built, target = Kernel(Design(model, None, 20_000.0), arithmetic), target_of(device)
    tables = sum(4 * len(table) for table in built.program.tables)
    needed = _SERVER_BYTES + (len(built.mpy(kind, target)) if target else _ULAB_BYTES + tables)
    detail = (
        f"{device.heap_free // 1000} kB free; {model.name} needs about {needed // 1000} kB with "
        f"the {kind} kernel."
    )
    if needed <= device.heap_free:
        yield Finding("memory", "ok", detail)
    else:
        yield Finding(
            "memory",
            "problem",
            f"{detail} Reset the board, or use a smaller model or --table-size.",
        )
