"""gbar bench"""

import argparse
import dataclasses

from gbar._boards.connect import open_board
from gbar._boards.device import pick_kernel
from gbar._checking import bench
from gbar._cli import shared_options as shared
from gbar._cli.observer_options import add_observer_arguments, model_from, settings_from
from gbar._cli.output import Result, table
from gbar._kernels.design import Design
from gbar._kernels.kernel import Kernel
from gbar._kernels.program import Arithmetic
from gbar._support.errors import GbarError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--target",
        choices=["rp2040"],
        help="count cycles on the emulator's bare core (the default)",
    )
    shared.add_board_argument(where, default=None)
    shared.add_kernel_arguments(parser)
    shared.add_rate_argument(parser)
    add_observer_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    design = Design(model_from(args), settings_from(args), args.rate)
    arithmetic: Arithmetic | None = args.arithmetic or ("fixed" if args.formats else None)
    if args.board:
        with open_board(args.board) as board:
            kind, arithmetic = pick_kernel(board.device, args.kernel, arithmetic)
            kernel = Kernel(design, arithmetic, args.formats)
            cost = bench.on_board(kernel, kind, board)
    elif args.kernel in (None, "native"):
        kind, kernel = "native", Kernel(design, arithmetic or "float32", args.formats)
        cost = bench.on_bare_core(kernel)
    else:
        raise GbarError(
            f"The {args.kernel} kernel needs firmware. Give --board rp2040:IMAGE.uf2, or "
            "a real board."
        )

    worst = f", {cost.worst_cycles} at worst" if cost.worst_cycles else ""
    sizes = {
        "code and tables": cost.code_bytes,
        "state": cost.state_bytes,
        "stack": cost.stack_bytes,
    }
    operations = kernel.program.operations_per_sample()
    rows = [
        (
            "kernel",
            f"{kind}, {kernel.arithmetic}: {design.model.name} with {len(design.names)} parameters",
        ),
        ("measured on", cost.where),
        ("time", f"{cost.us_per_sample:.4g} µs per sample"),
        *([("cycles", f"{cost.mean_cycles:.0f} per sample{worst}")] if cost.mean_cycles else []),
        ("memory", ", ".join(f"{size} B of {name}" for name, size in sizes.items() if size)),
        ("operations", ", ".join(f"{count:.3g} {op}" for op, count in operations.items())),
    ]
    data = dataclasses.asdict(cost)
    cycles = {"mean": data.pop("mean_cycles"), "worst": data.pop("worst_cycles")}
    data |= {"kernel": kind, "arithmetic": kernel.arithmetic, "operations_per_sample": operations}
    return Result(table(rows), {"cycles_per_sample": cycles} | data)
