"""gbar precision"""

import argparse
from typing import get_args

from gbar._cli import shared_options as shared
from gbar._cli.observer_options import add_observer_arguments, model_from, settings_from
from gbar._cli.output import Result, table
from gbar._cli.recording_options import add_recording_arguments, recording_from
from gbar._kernels.fixed import Rounding
from gbar._precision.study import precision
from gbar._report.studies import study_headline, word_rows
from gbar._simulator.simulate import example_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser, required=False)
    add = parser.add_argument
    add("--tolerance", type=float, default=0.01, help="on relative error (default: 0.01)")
    add("--rounding", choices=get_args(Rounding), default="nearest", help="for the search")
    add(
        "--jobs",
        type=int,
        default=-1,
        metavar="N",
        help="runs at once (default: one for each core)",
    )
    add_observer_arguments(parser)
    shared.add_output_arguments(parser, save="the formats found, for --formats")


def run(args: argparse.Namespace) -> Result:
    shared.check_outputs(args)
    model = model_from(args)
    study = precision(
        recording_from(args) if args.file else example_cell(model),
        model,
        tolerance=args.tolerance,
        rounding=args.rounding,
        settings=settings_from(args),
        jobs=args.jobs,
    )
    if args.save:
        study.save_formats(args.save)
    if args.csv:
        study.to_csv(args.csv)
    shared.write_pictures(args, study)

    limits = table([("limiting signals", "bits"), *list(study.needs.items())[:6]])
    data = {
        **{
            k: getattr(study, k)
            for k in ("passed", "word_bits", "max_rel_error", "tolerance", "needs")
        },
        "points": [point._asdict() for point in study.points],
        "signals": [signal._asdict() for signal in study.signals],
    }
    headline = study_headline(study)
    text = "\n\n".join([table(word_rows(study)), limits, headline])
    return Result(text, data, None if study.passed else headline)
