"""ESP32 firmware, through esptool."""

import contextlib
import struct
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from gbar._support.errors import BoardError

MAGIC = b"\xe9"
_PARTITION_TABLE = 0x8000
_PARTITION = struct.Struct("<2sBBII16sI")
_CHIP_ID = struct.Struct("<12xH")
_BAUD = 460_800
RETURN_S = 10.0


class Image(NamedTuple):
    chip: str  # as esptool names it: ESP32, ESP32-C3 and so on
    offset: int
    data: bytes


def _esptool() -> Any:
    try:
        import esptool.bin_image
        import esptool.cmds
        import esptool.targets
    except ImportError:
        raise BoardError(
            "Flashing an ESP32 needs esptool. Install it with `pip install 'esptool>=5'`."
        ) from None
    return esptool


def parse(data: bytes, name: str) -> Image:
    """A whole image: the bootloader, the partition table and the application, each intact."""
    esptool = _esptool()
    chip_id = _CHIP_ID.unpack_from(data.ljust(_CHIP_ID.size, b"\xff"))[0]
    chips = {
        getattr(chip, "IMAGE_CHIP_ID", None): key for key, chip in esptool.targets.CHIP_DEFS.items()
    }
    if chip_id not in chips:
        raise BoardError(
            f"{name} is for no ESP32 that esptool knows. Check the file, or upgrade esptool."
        )
    chip = esptool.targets.CHIP_DEFS[chips[chip_id]]
    offset = chip.BOOTLOADER_FLASH_OFFSET
    table = data[_PARTITION_TABLE - offset :][:0xC00].ljust(0xC00, b"\xff")
    apps = [
        at
        for magic, kind, _, at, *_ in _PARTITION.iter_unpack(table)
        if (magic, kind) == (b"\xaa\x50", 0)
    ]
    if not apps:
        raise BoardError(
            f"{name} has no partition table. Give the combined .bin, not the .app-bin."
        )
    for start in (0, apps[0] - offset):
        try:
            with contextlib.redirect_stdout(sys.stderr):
                part = esptool.bin_image.LoadFirmwareImage(chips[chip_id], data[start:])
            intact = part.checksum == part.calculate_checksum()
            intact &= not part.append_digest or part.stored_digest == part.calc_digest
        except (esptool.FatalError, struct.error, TypeError, ValueError):
            intact = False
        if not intact:
            raise BoardError(f"{name} is truncated or damaged. Download the firmware again.")
    return Image(chip.CHIP_NAME, offset, data)


def write(
    image: Image, path: Path, find_port: Callable[[], str], confirm: Callable[[str], None]
) -> None:
    """Erase and write the flash. esptool verifies it by its MD5 sum."""
    esptool, port = _esptool(), find_port()
    try:
        with contextlib.redirect_stdout(sys.stderr), _connect(find_port) as loader:
            try:
                if image.chip != loader.CHIP_NAME:
                    raise BoardError(
                        f"{path.name} is for the {image.chip}, but {port} is an "
                        f"{loader.CHIP_NAME}. Give its own image."
                    )
                confirm(
                    f"Erase the {image.chip} on {port}, with all its files, and write {path.name}?"
                )
                loader = esptool.cmds.run_stub(loader)
                loader.change_baud(_BAUD)
                esptool.cmds.attach_flash(loader)
                esptool.cmds.write_flash(
                    loader, [(image.offset, image.data)], erase_all=True, compress=True
                )
            finally:
                with contextlib.suppress(OSError):  # the port may drop here too
                    esptool.cmds.reset_chip(loader, "hard-reset")
    except (esptool.FatalError, OSError) as error:
        raise BoardError(
            f"esptool failed on {port}: {str(error).splitlines()[0]} Hold the BOOT button while "
            "resetting the board, and repeat this command."
        ) from error


def _connect(find_port: Callable[[], str]) -> Any:
    """An S2's or S3's own USB port drops when esptool resets it, and may return renamed."""
    esptool, deadline = _esptool(), None
    while True:
        try:
            return esptool.cmds.detect_chip(find_port())
        except (esptool.FatalError, OSError):
            deadline = deadline or time.monotonic() + RETURN_S
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
