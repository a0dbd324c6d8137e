"""What commands print: the answer on standard output, everything else on standard error."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from atcfast.engine import Engine

EXIT_GAVE_UP = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130


def emit(args: argparse.Namespace, result: object, as_text: Callable[[], str]) -> None:
    """Print `result` as one JSON object under --json, or else the text for people."""
    if args.json:
        from atcfast.report.json_data import to_json

        print(to_json(result))
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print(as_text().encode(encoding, "replace").decode(encoding))


def tell(level: str, message: object) -> None:
    print(f"atcfast: {level}: {' '.join(str(message).split())}", file=sys.stderr)


@contextmanager
def progress_bar(args: argparse.Namespace, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a `progress(done, total)` callback. It draws on a terminal, or wherever --progress asks."""
    from tqdm import tqdm

    wanted = getattr(args, "progress", None)
    hidden = None if wanted is None else not wanted
    with tqdm(
        unit=f" {unit}",
        unit_scale=True,
        file=sys.stderr,
        disable=hidden,
        leave=bool(wanted),
        delay=0 if wanted else 0.2,
    ) as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield progress


def contingency_progress(
    args: argparse.Namespace, engine: Engine
) -> AbstractContextManager[Callable[[int, int], None] | None]:
    return progress_bar(args, "contingencies") if engine.study.contingencies else nullcontext()


def prepare(args: argparse.Namespace, engine: Engine) -> None:
    """Ahead of a sweep, under a bar of its own."""
    if engine.study.contingencies:
        with progress_bar(args, "contingencies") as progress:
            engine.prepare(args.threads, progress)
