"""gbar flash"""

import argparse
import dataclasses
from pathlib import Path

from gbar._boards.connect import flash, open_board
from gbar._boards.install import install_firmware
from gbar._cli.output import Result
from gbar._cli.prompts import confirm
from gbar._cli.shared_options import add_board_argument


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_board_argument(parser)
    firmware = "first install this MicroPython image, .uf2 or .bin; --board may then be a UF2 drive"
    parser.add_argument("--firmware", type=Path, metavar="IMAGE", help=firmware)
    parser.add_argument("--yes", action="store_true", help="do not ask before erasing")


def run(args: argparse.Namespace) -> Result:
    def agree(question: str) -> None:
        if not args.yes:
            confirm(question, "Give --yes to go ahead without being asked.")

    opened = (
        install_firmware(args.firmware, args.board, agree)
        if args.firmware
        else open_board(args.board)
    )
    with opened as board:
        flashed = flash(board)
    device = board.device
    text = (
        f"{device}\n{len(flashed.written)} files written and verified, {len(flashed.unchanged)} "
        f"unchanged. Kernels: {', '.join(device.kernels) or 'none (see `gbar doctor`)'}."
    )
    data = dataclasses.asdict(flashed) | {
        "device": dataclasses.asdict(device),
        "kernels": list(device.kernels),
    }
    return Result(text, data)
