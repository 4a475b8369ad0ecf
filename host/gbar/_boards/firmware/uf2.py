"""UF2 images: 512-byte blocks, each with an address, its number, the total and a chip family."""

import struct
from dataclasses import dataclass
from pathlib import Path

from gbar._support.errors import BoardError

FLASH = 0x1000_0000
_FLASH_END = FLASH + (32 << 20)
_LARGEST_FILE = 64 << 20
_BLOCK = struct.Struct("<8I476sI")
_MAGIC = (0x0A324655, 0x9E5D5157, 0x0AB16F30)
_NOT_MAIN_FLASH, _HAS_FAMILY = 0x1, 0x2000
_CHIPS = {0xE48BFF56: "RP2040", 0xE48BFF59: "RP2350", 0xE48BFF5A: "RP2350", 0xE48BFF5B: "RP2350"}
_ABSOLUTE = 0xE48BFF57  # picotool starts RP2350 images with one such block, for erratum E10
_BOOT2_BYTES = 252


@dataclass(frozen=True)
class Image:
    chip: str
    blocks: list[tuple[int, bytes]]  # address and data


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise BoardError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def parse(data: bytes, name: str) -> Image:
    """Refuse anything but a whole image for one RP2040 or RP2350."""

    def damaged(cause: str) -> BoardError:
        return BoardError(f"{name} {cause}. Download the firmware again.")

    if data[:8] != struct.pack("<2I", *_MAGIC[:2]) or len(data) > _LARGEST_FILE:
        raise damaged("is not a UF2 image")
    if len(data) % _BLOCK.size:
        raise damaged("is truncated")
    blocks, numbers, totals, families = [], [], set(), set()
    for k, fields in enumerate(_BLOCK.iter_unpack(data)):
        first, second, flags, address, size, number, total, family, payload, last = fields
        if (first, second, last) != _MAGIC:
            raise damaged(f"is damaged at block {k}")
        family = family if flags & _HAS_FAMILY else 0
        if flags & _NOT_MAIN_FLASH or family == _ABSOLUTE:
            continue
        if family not in _CHIPS:
            raise BoardError(
                f"{name} is for another chip (family {family:#010x}). Give a UF2 image for an "
                "RP2040 or RP2350, or a .bin image for an ESP32."
            )
        if size != 256 or address % 256 or not FLASH <= address < _FLASH_END:
            raise damaged(f"is damaged at block {k}, which the boot ROM would ignore")
        blocks.append((address, payload[:size]))
        numbers.append(number)
        totals.add(total)
        families.add(family)
    if len(families) != 1:
        raise damaged("does not hold firmware for exactly one chip")
    if totals != {len(blocks)} or sorted(numbers) != list(range(len(blocks))):
        raise damaged(f"is truncated: it has {len(blocks)} of {max(totals)} blocks")
    chip, boot2 = _CHIPS[families.pop()], dict(blocks).get(FLASH, b"")
    if chip == "RP2040" and boot2[_BOOT2_BYTES:] != struct.pack(
        "<I", boot_checksum(boot2[:_BOOT2_BYTES])
    ):
        raise damaged("would not boot: its first block fails the boot ROM's checksum")
    return Image(chip, blocks)


def boot_checksum(data: bytes) -> int:
    """CRC-32/MPEG-2, which the RP2040 demands of its second-stage loader."""
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1 ^ (0x04C11DB7 if crc >> 31 else 0)) & 0xFFFFFFFF
    return crc
