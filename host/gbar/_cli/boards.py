"""gbar boards"""

import argparse

from gbar._boards import serial_port, virtual
from gbar._boards.firmware import drives
from gbar._cli.output import Result, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none of its own."""


def run(args: argparse.Namespace) -> Result:
    """No port is opened, so nothing that is running is disturbed."""
    own = "MicroPython's unix port" if virtual.available() else "the device code under CPython"
    rows = [("virtual", "virtual", own)]
    for port in serial_port.usb_ports():
        detail = (
            f"{port.description} (USB {port.usb_id}, serial number "
            f"{port.serial_number or 'unknown'})"
        )
        rows.append((port.device, "board" if port.likely else "other port", detail))
    rows += [
        (str(d.path), "bootloader", f"an {d.chip}, ready for --firmware")
        for d in drives.boot_drives()
    ]
    header = ("board", "kind", "description")
    return Result(
        table([header, *rows]), {"boards": [dict(zip(header, row, strict=True)) for row in rows]}
    )
