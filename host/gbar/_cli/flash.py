"""gbar flash"""

import argparse
import dataclasses
from pathlib import Path

from gbar._boards.connect import open_board
from gbar._boards.install import install_firmware
from gbar._cli import shared_options as shared
from gbar._cli.observer_options import add_observer_arguments, model_from, settings_from
from gbar._cli.output import Result
from gbar._cli.prompts import confirm
from gbar._online.flash import flash


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_board_argument(parser)
    firmware = "first install this MicroPython image, .uf2 or .bin; --board may then be a UF2 drive"
    parser.add_argument("--firmware", type=Path, metavar="IMAGE", help=firmware)
    parser.add_argument("--yes", action="store_true", help="do not ask before erasing")
    shared.add_rate_argument(parser)
    shared.add_kernel_arguments(parser)
    add_observer_arguments(parser)
    parser.set_defaults(model=None)


def run(args: argparse.Namespace) -> Result:
    def agree(question: str) -> None:
        if not args.yes:
            confirm(question, "Give --yes to go ahead without being asked.")

    options = {name: getattr(args, name) for name in ("kernel", "arithmetic", "formats")}
    if args.model:  # before any firmware is erased, in case the model is wrong
        options |= {
            "model": model_from(args),
            "rate_hz": args.rate,
            "settings": settings_from(args),
        }
    opened = (
        install_firmware(args.firmware, args.board, agree)
        if args.firmware
        else open_board(args.board)
    )
    with opened as board:
        flashed = flash(board, **options)
    device = board.device
    text = (
        f"{device}\n{len(flashed.written)} files written and verified, {len(flashed.unchanged)} "
        f"unchanged. Kernels: {', '.join(device.kernels) or 'none (see `gbar doctor`)'}."
    )
    if args.model:
        text += "\nIts own programs can now use gbar_device.observer.Observer."
    data = dataclasses.asdict(flashed) | {
        "device": dataclasses.asdict(device),
        "kernels": list(device.kernels),
    }
    return Result(text, data)
