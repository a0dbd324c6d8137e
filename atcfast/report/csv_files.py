"""Any table to CSV, and samples back from it. `samples_csv` writes the samples themselves."""

from __future__ import annotations

import csv
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from atcfast._files import atomic_path
from atcfast.errors import InputError
from atcfast.report.samples_csv import AMOUNTS, text_cell
from atcfast.report.saved_samples import SavedSamples, read_samples
from atcfast.report.tables import Columns
from atcfast.transfer.outcome_store import CHUNK, PathName

# Columns that hold text, even where every cell looks like a number or is empty.
TEXT_COLUMNS = ("name", "limit", "outage", "outage_name", "opened_names", "branch_outages", "gen_outages")


def write_table_csv(path: PathName, columns: Columns) -> None:
    """Numbers keep every digit, and NaN is an empty cell."""
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        for row in itertools.chain([columns], zip(*columns.values(), strict=True)):
            cells = ("" if isinstance(cell, float) and math.isnan(cell) else text_cell(cell) for cell in row)
            file.write(",".join(cells) + "\n")


def cell_text(cell: str) -> str:
    """Takes off the apostrophe that `text_cell` puts before a would-be formula."""
    return cell[1:] if cell.startswith("'") and text_cell(cell[1:]).lstrip('"').startswith("'") else cell


def read_samples_csv(path: PathName) -> SavedSamples:
    with open(path, encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file, strict=True)

        def rows() -> Iterator[list[Any]]:
            numeric = [place for place, name in enumerate(header) if name in AMOUNTS]
            for row in filter(None, reader):
                if len(row) != len(header):
                    raise csv.Error(f"{len(row)} cells under {len(header)} headings")
                cells: list[Any] = row
                for place in numeric:
                    cells[place] = float(row[place] or np.nan)
                yield cells

        def parts(source: Iterator[list[Any]]) -> Iterator[list[Any]]:
            while part := list(itertools.islice(source, CHUNK)):
                columns = zip(header, zip(*part, strict=True), strict=True)
                yield [cells if name in AMOUNTS else list(map(cell_text, cells)) for name, cells in columns]

        try:
            header = [cell_text(name) for name in next(reader, [])]
            return read_samples(Path(path).name, header, parts(rows()), {})
        except InputError:
            raise
        except UnicodeDecodeError as error:
            raise InputError("not the UTF-8 text that atcfast writes") from error
        except (csv.Error, ValueError) as error:
            raise InputError(f"line {reader.line_num}: {error}") from error
