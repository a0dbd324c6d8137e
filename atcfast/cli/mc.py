"""atcfast mc: the distribution of ATC, by Monte Carlo."""

from __future__ import annotations

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from atcfast._base.defaults import DEFAULT_SAMPLES
from atcfast.cli import options, result_files, uncertainty_options
from atcfast.cli.output import EXIT_GAVE_UP, EXIT_INTERRUPTED, emit, prepare, progress_bar, tell

if TYPE_CHECKING:
    from atcfast.runs.result import SweepResult

_SAMPLES_FOR_TOLERANCE = 100_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    options.add_study(parser)
    uncertainty_options.add_uncertainty(parser)
    add = parser.add_argument
    add("--samples", type=options.count, metavar="N", help="default 10000; with --tolerance, at most 1e8")
    add("--seed", type=int, default=0, metavar="S", help="the same seed gives the same samples (default 0)")
    add("--tolerance", type=float, metavar="MW", help="stop once the mean is known to within this")
    add(
        "--checkpoint",
        type=options.output_path,
        metavar="FILE",
        help="keep samples here, and resume from them",
    )
    result_files.add_arguments(parser, "sample")
    options.add_execution(parser)
    options.add_statistics(parser)


def run(args: argparse.Namespace) -> int:
    options.check_distinct(args, "case", "study", "uncertainty", "checkpoint")
    result_files.check(args)

    from atcfast.engine import Engine
    from atcfast.report.files.samples_csv import open_csv
    from atcfast.report.files.saving import format_of
    from atcfast.runs.result import Interrupted

    case = options.read_case(args)
    uncertainty = uncertainty_options.read_uncertainty(args, case)
    engine = Engine(case, options.read_study(args, case))
    prepare(args, engine)
    with _terminating_like_ctrl_c(), ExitStack() as stack:
        streams = args.out is not None and format_of(args.out) == "csv"
        writer = stack.enter_context(open_csv(args.out)) if streams else None
        try:
            result: SweepResult = engine.monte_carlo(
                uncertainty,
                args.samples or (DEFAULT_SAMPLES if args.tolerance is None else _SAMPLES_FOR_TOLERANCE),
                args.seed,
                args.threads,
                tolerance_mw=args.tolerance,
                confidence=args.confidence,
                executor=stack.enter_context(options.open_executor(args)),
                checkpoint=args.checkpoint,
                scratch_dir=None if args.out is None else args.out.parent,
                progress=stack.enter_context(progress_bar(args, "samples")),
                on_block=None if writer is None else writer.append,
            )
        except Interrupted as stop:
            result = stop.result
        if not len(result):
            raise KeyboardInterrupt  # so that no earlier --out file is replaced by an empty one
        if writer is not None:
            writer.finish(result)
    result_files.write(args, result, out_is_written=streams)
    return show(args, result)


@contextmanager
def _terminating_like_ctrl_c() -> Iterator[None]:
    """Job schedulers end a run with SIGTERM, which would lose its samples and leave half a file."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def show(args: argparse.Namespace, result: SweepResult) -> int:
    """Print a result under the flags of `options.add_statistics`, and return the exit code."""
    from atcfast.report.text.transfers import sweep_text

    wanted = args.confidence, args.quantiles, args.below
    emit(args, result.to_dict(*wanted), lambda: sweep_text(result, *wanted, args.rows))
    if result.interrupted:
        tell("error", f"interrupted; the {len(result):,} samples that were finished are kept")
        return EXIT_INTERRUPTED
    return EXIT_GAVE_UP if result.status_counts["failed"] == len(result) else 0
