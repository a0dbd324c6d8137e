"""atcfast sweep: the ATC of each row of a table."""

from __future__ import annotations

import argparse

from atcfast.cli import options, result_files
from atcfast.cli.mc import show
from atcfast.cli.output import prepare, progress_bar, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    options.add_study(parser)
    add = parser.add_argument
    add(
        "--scenarios",
        required=True,
        nargs="+",
        action="extend",
        metavar="FILE",
        help="CSV, Parquet or xlsx tables of loads, outputs and outages; several stand side by side",
    )
    add(
        "--numbered",
        type=str.lower,
        choices=("bus", "area", "zone", "gen"),
        help="what a column headed by a bare number is",
    )
    add(
        "--checkpoint",
        type=options.output_path,
        metavar="FILE",
        help="keep results here, and resume from them",
    )
    add("--ignore-pmin", action="store_true", help="let units fall to 0 MW, in place of a unit commitment")
    result_files.add_arguments(parser, "scenario, with its labels,")
    options.add_execution(parser)
    options.add_statistics(parser)


def run(args: argparse.Namespace) -> int:
    for path in args.scenarios:
        files = argparse.Namespace(**{**vars(args), "scenarios": path})
        options.check_distinct(files, "case", "study", "scenarios", "checkpoint")
    result_files.check(args)

    from atcfast.engine import Engine
    from atcfast.io.tables.scenarios import read_scenarios, without_minimum_outputs
    from atcfast.runs.result import Interrupted

    case = options.read_case(args)
    if args.ignore_pmin:
        case = without_minimum_outputs(case)
    table = read_scenarios(args.scenarios, case, numbered=args.numbered)
    engine = Engine(table.case, options.read_study(args, table.case))
    prepare(args, engine)
    with options.open_executor(args) as executor, progress_bar(args, "scenarios") as progress:
        try:
            result = engine.sweep(
                **table.sweep_arguments(),
                threads=args.threads,
                executor=executor,
                checkpoint=args.checkpoint,
                progress=progress,
            )
        except Interrupted as stop:
            result = stop.result
    if not len(result):
        raise KeyboardInterrupt  # so that no earlier --out file is replaced by an empty one
    result_files.write(args, result.with_labels(table.labels))
    if result.status_counts["unbalanced"] and not args.ignore_pmin:
        tell("warning", "the units cannot meet the load in some rows; if it is too light, see --ignore-pmin")
    return show(args, result)
