"""The USB drives that an RP2040's or RP2350's boot ROM presents."""

import contextlib
import os
import re
import string
import sys
from pathlib import Path
from typing import NamedTuple

from gbar._support.errors import BoardError

_CHIPS = {"RPI-RP2": "RP2040", "RP2350": "RP2350"}


class Drive(NamedTuple):
    path: Path
    chip: str


def mount_points() -> list[Path]:
    if sys.platform == "win32":
        return [Path(f"{letter}:\\") for letter in string.ascii_uppercase[2:]]
    if sys.platform == "darwin":
        return list(Path("/Volumes").iterdir())
    mounts = (line.split() for line in Path("/proc/mounts").read_text().splitlines())
    return [Path(fields[1].replace("\\040", " ")) for fields in mounts if "fat" in fields[2]]


def drive_at(path: Path) -> Drive | None:
    try:
        board_id = re.search(
            r"Board-ID: *(\S+)", (path / "INFO_UF2.TXT").read_text("ascii", "replace")
        )
    except (OSError, ValueError):
        return None
    return Drive(path, _CHIPS[board_id[1]]) if board_id and board_id[1] in _CHIPS else None


def boot_drives() -> list[Drive]:
    return [drive for path in mount_points() if (drive := drive_at(path))]


def copy_to(drive: Drive, data: bytes) -> None:
    """The chip reboots at the last block, so the drive may vanish before the file is closed."""
    written = 0
    try:
        with (drive.path / "firmware.uf2").open("wb", buffering=0) as file:
            while written < len(data):
                written += file.write(data[written : written + 65536]) or 0
            with contextlib.suppress(OSError):
                os.fsync(file.fileno())
    except OSError as error:
        if written < len(data):
            raise BoardError(
                f"Cannot write to {drive.path}: {error.strerror}. Plug the board in again with "
                "BOOTSEL held down, and repeat this command."
            ) from None
