"""gbar check"""

import argparse
import dataclasses
import tempfile

from gbar._checking.check import Interrupted, check
from gbar._cli import shared_options as shared
from gbar._cli.observer_options import add_observer_arguments, model_from, settings_from
from gbar._cli.output import Result, table
from gbar._cli.recording_options import add_recording_arguments, reading_options, recording_from
from gbar._report.checks import check_headline, check_rows
from gbar._report.section import pretty
from gbar._support.errors import BoardError, GbarError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser, required=False)
    shared.add_board_argument(parser)
    shared.add_kernel_arguments(parser)
    parser.add_argument(
        "--implementation",
        metavar="YOURS",
        help="judge this instead of gbar's kernel: on the board, FILE.py, FILE.mpy or "
        "board:MODULE; on the host, FILE.py:NAME, a shared library, or a file of rows",
    )
    parser.add_argument("--tolerance", type=float, help="default: 0.001, or 0.005 in fixed point")
    parser.add_argument(
        "--every", type=int, metavar="N", help="samples to a row (default: about 10 ms)"
    )
    add_observer_arguments(parser)
    shared.add_output_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    shared.check_outputs(args)
    if not args.file and any(reading_options(args).values()):
        raise GbarError(
            "Options such as --rate and --sweep say how to read a FILE, and none was given. Give "
            "one, perhaps from `gbar simulate`."
        )
    model, settings = model_from(args), settings_from(args)
    try:
        result = check(
            recording_from(args) if args.file else None,
            model,
            settings=settings,
            implementation=args.implementation,
            **{
                k: getattr(args, k)
                for k in ("board", "kernel", "arithmetic", "formats", "tolerance", "every")
            },
        )
    except Interrupted as error:
        if not (args.save or args.csv):
            with tempfile.NamedTemporaryFile(
                prefix="partial-", suffix=".gbar", delete=False
            ) as file:
                args.save = file.name
        shared.write_run(args, error.partial)
        raise BoardError(f"{error} The rows so far are in {args.save or args.csv}.") from error
    shared.write_run(args, result.run)
    shared.write_pictures(args, result)

    units, expected = result.run.units, result.reference.estimates
    rows = [(name, x, expected[name], pretty(units[name])) for name, x in result.estimates.items()]
    heading = ("parameter", "board" if result.device else "yours", "float64", "unit")
    parts = table(check_rows(result)), table([heading, *rows])
    data = {
        "passed": result.passed,
        "samples": result.recording.samples,
        "max_rel_error": result.max_rel_error,
        "compared": list(result._comparison.errors),
        "tolerance": result.tolerance,
        "first_difference": result.difference and dataclasses.asdict(result.difference),
        "estimates": result.estimates,
        "reference": expected,
        "units": dict(units),
        "device": (dataclasses.asdict(result.device) if result.device else {"kind": "host"})
        | {"kernel": result.kernel, "arithmetic": result.run.arithmetic},
        "us_per_sample": result.us_per_sample,
        "saturations": result.run.saturations,
        "residual": result.run.residual and dataclasses.asdict(result.run.residual),
        "warnings": list(result.run.warnings),
        "link": {k: getattr(result, k) for k in ("bytes_per_sample", "repeats", "resumptions")},
    }
    complaint = None if result.passed else check_headline(result)
    return Result("\n\n".join([*parts, check_headline(result)]), data, complaint)
