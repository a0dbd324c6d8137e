"""Any table to Parquet, and samples back from it. The file's metadata says where it came from."""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from atcfast._base.files import atomic_path
from atcfast.errors import InputError, import_extra
from atcfast.report.files.samples_csv import AMOUNTS
from atcfast.report.files.saved_samples import SavedSamples, read_samples
from atcfast.report.tables import Coded, Columns
from atcfast.runs.outcome_store import CHUNK, PathName

FORMAT_VERSION = 1
_METADATA_KEY = b"atcfast"


def import_arrow() -> tuple[ModuleType, ModuleType]:
    arrow, parquet = (import_extra(name, "tables", "Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    return arrow, parquet


def write_parquet(path: PathName, parts: Iterable[Columns], origin: Mapping[str, Any]) -> None:
    arrow, parquet = import_arrow()

    def array(column: Any) -> Any:
        if isinstance(column, Coded):
            return arrow.DictionaryArray.from_arrays(column.codes, arrow.array(column.words, arrow.string()))
        return arrow.array(np.ascontiguousarray(column) if isinstance(column, np.ndarray) else column)

    tables = (arrow.table({name: array(column) for name, column in part.items()}) for part in parts)
    first = next(tables)
    schema = first.schema.with_metadata(
        {_METADATA_KEY: json.dumps({"format_version": FORMAT_VERSION, **origin})}
    )
    with (
        atomic_path(path) as scratch,
        scratch.open("wb") as file,
        parquet.ParquetWriter(file, schema, write_page_checksum=True) as writer,
    ):
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def typed_labels(labels: Mapping[str, Any]) -> dict[str, Any]:
    """Each column in one type, as Parquet needs it; a spreadsheet's mixed column becomes text."""
    arrow, _ = import_arrow()

    def typed(values: Any) -> Any:
        try:
            return arrow.array(values)
        except (arrow.ArrowException, OverflowError, TypeError):
            return arrow.array([None if value is None else str(value) for value in values])

    return {name: typed(values) for name, values in labels.items()}


@contextmanager
def open_parquet(path: PathName) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The file, and what it says of its origin."""
    arrow, parquet = import_arrow()
    with open(path, "rb") as stream:  # given a name, pyarrow would follow URLs
        try:
            file = parquet.ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)
            origin = dict(json.loads((file.schema_arrow.metadata or {}).get(_METADATA_KEY, "{}")))
            if (version := origin.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
                raise InputError(f"format {version}, but this atcfast reads {FORMAT_VERSION}")
            yield file, origin
        except InputError:
            raise
        except (arrow.ArrowException, OSError, ValueError, TypeError) as error:
            raise InputError(f"damaged, or not a Parquet file: {' '.join(str(error).split())}") from error


def read_samples_parquet(path: PathName) -> SavedSamples:
    arrow, _ = import_arrow()

    def values(name: str, column: Any) -> Any:
        if name in (*AMOUNTS, "sample"):
            return column.to_numpy(zero_copy_only=False)
        if isinstance(column, arrow.DictionaryArray) and not column.null_count:  # far quicker than to_pylist
            return np.array(column.dictionary.to_pylist(), dtype=object)[column.indices.to_numpy()]
        return column.to_pylist()

    with open_parquet(path) as (file, origin):
        header = file.schema_arrow.names
        parts = (list(map(values, header, batch.columns)) for batch in file.iter_batches(CHUNK))
        return read_samples(Path(path).name, header, parts, origin)
