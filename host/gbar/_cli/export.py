"""gbar export"""

import argparse

from gbar._cli import shared_options as shared
from gbar._cli.observer_options import add_observer_arguments, model_from, settings_from
from gbar._cli.output import Result
from gbar._kernels.export import export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", default="gbar_kernel", metavar="DIR", help="default: gbar_kernel")
    shared.add_arithmetic_arguments(parser, "float32", "fixed")
    shared.add_rate_argument(parser)
    add_observer_arguments(parser)


def run(args: argparse.Namespace) -> Result:
    paths = export(
        args.out,
        model_from(args),
        rate_hz=args.rate,
        arithmetic=args.arithmetic,
        settings=settings_from(args),
        formats=args.formats,
    )
    files = list(map(str, paths))
    test = f"cc -std=c99 -O2 -ffp-contract=off {' '.join(files[1:])} -o gbar_test && ./gbar_test"
    return Result(f"Wrote {', '.join(files)}.\nTo test them: {test}", {"files": files})
