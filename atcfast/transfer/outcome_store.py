"""Where the outcomes of a run collect: in memory, in a scratch file, or in a checkpoint.

A checkpoint is the bytes of MAGIC, a _HEADER, the JSON that identifies the run, and then one RECORD per
scenario. The header is rewritten only after the records it counts have reached the disk, so whatever a
killed run leaves behind them is ignored.
"""

from __future__ import annotations

import json
import mmap
import os
import struct
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from atcfast._arrays import read_only
from atcfast._files import atomic_path
from atcfast.errors import InputError
from atcfast.transfer.results import Outcomes

RECORD = np.dtype(list(zip(Outcomes._fields, ["u1", "<i8", *["<f8"] * 5], strict=True)))
MOST_IN_MEMORY = 1 << 22
CHUNK = 1 << 17

MAGIC = b"atcfast checkpoint\n"
FORMAT_VERSION = 1
_HEADER = struct.Struct("<IIQI")  # format version, bytes of JSON, records, CRC-32 of the records

PathName = str | os.PathLike[str]


def part(outcomes: Outcomes, start: int, stop: int) -> Outcomes:
    return Outcomes._make(column[start:stop] for column in outcomes)


def chunks(outcomes: Outcomes) -> Iterator[Outcomes]:
    """Walk through outcomes. Those mapped from a file give their pages back, to keep memory flat."""
    owner: Any = outcomes.atc_mw
    while isinstance(owner, np.ndarray):
        owner = owner.base
    for start in range(0, len(outcomes.atc_mw), CHUNK):
        yield part(outcomes, start, start + CHUNK)
        if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            owner.madvise(mmap.MADV_DONTNEED)


class MemoryStore:
    def __init__(self, capacity: int) -> None:
        self._columns = Outcomes(*(np.empty(capacity, RECORD[name]) for name in Outcomes._fields))
        self.count = 0

    def append(self, block: Outcomes) -> None:
        stop = self.count + len(block.atc_mw)
        for column, values in zip(self._columns, block, strict=True):
            column[self.count : stop] = values
        self.count = stop

    def first(self, count: int) -> Outcomes:
        return Outcomes._make(read_only(c if count == len(c) else c[:count].copy()) for c in self._columns)


class FileStore:
    def __init__(self, file: BinaryIO, name: PathName) -> None:
        self._file, self._name = file, name
        self._offset = 0
        self.count = 0

    def append(self, block: Outcomes) -> None:
        records = np.rec.fromarrays(list(block), dtype=RECORD).tobytes()
        with _disk_errors(self._name):
            self._file.seek(self._offset + self.count * RECORD.itemsize)
            self._file.write(records)
            self._file.flush()
            self._commit(self.count + len(block.atc_mw), records)

    def _commit(self, count: int, records: bytes) -> None:
        self.count = count

    def first(self, count: int) -> Outcomes:
        """Copied if they are few; otherwise mapped, and still valid once the file is closed."""
        if not count:
            return MemoryStore(0).first(0)
        mapping = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        records = np.ndarray(count, RECORD, mapping, self._offset)
        columns = [records[name] for name in Outcomes._fields]
        return Outcomes(*(columns if count > MOST_IN_MEMORY else [read_only(c.copy()) for c in columns]))


class Checkpoint(FileStore):
    def __init__(self, file: BinaryIO, name: PathName, identity: Mapping[str, Any]) -> None:
        super().__init__(file, name)
        start = file.read(len(MAGIC) + _HEADER.size)
        if not start.startswith(MAGIC) or len(start) < len(MAGIC) + _HEADER.size:
            raise InputError(f"{name} exists, and is not an atcfast checkpoint")
        version, self._identity_bytes, self.count, self._crc = _HEADER.unpack(start[len(MAGIC) :])
        if version != FORMAT_VERSION:
            raise InputError(
                f"checkpoint {name} has format {version}, but this atcfast reads {FORMAT_VERSION}"
            )
        self._offset = len(start) + self._identity_bytes
        damaged = InputError(f"checkpoint {name} is damaged: delete it to start again")
        if os.fstat(file.fileno()).st_size < self._offset + self.count * RECORD.itemsize:
            raise damaged
        try:
            stored = dict(json.loads(file.read(self._identity_bytes)))
        except (ValueError, TypeError):
            raise damaged from None
        if difference := _difference(stored, json.loads(json.dumps(identity))):
            raise InputError(f"checkpoint {name} is from another run: {difference}")
        crc = 0
        for done in range(0, self.count, CHUNK):
            crc = zlib.crc32(file.read(min(CHUNK, self.count - done) * RECORD.itemsize), crc)
        if crc != self._crc:
            raise damaged

    @staticmethod
    def create(path: PathName, identity: Mapping[str, Any]) -> None:
        text = json.dumps(identity).encode()
        with atomic_path(path) as scratch:
            scratch.write_bytes(MAGIC + _HEADER.pack(FORMAT_VERSION, len(text), 0, 0) + text)

    def _commit(self, count: int, records: bytes) -> None:
        os.fsync(self._file.fileno())
        self.count, self._crc = count, zlib.crc32(records, self._crc)
        self._file.seek(len(MAGIC))
        self._file.write(_HEADER.pack(FORMAT_VERSION, self._identity_bytes, self.count, self._crc))
        self._file.flush()


@contextmanager
def open_scratch(capacity: int, folder: PathName | None) -> Iterator[MemoryStore | FileStore]:
    if capacity <= MOST_IN_MEMORY:
        yield MemoryStore(capacity)
        return
    name = f"a scratch file in {folder or tempfile.gettempdir()}"
    with _disk_errors(name):
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
    with _closing(file):
        yield FileStore(file, name)


@contextmanager
def open_checkpoint(path: PathName, identity: Mapping[str, Any]) -> Iterator[Checkpoint]:
    target = Path(path)
    with _disk_errors(path):
        if not target.exists() or (target.is_file() and not target.stat().st_size):
            Checkpoint.create(path, identity)
        file = target.open("r+b")
    with _closing(file):
        yield Checkpoint(file, path, identity)


@contextmanager
def _closing(file: BinaryIO) -> Iterator[None]:
    try:
        yield
    finally:
        # Every append flushes, so only a write that has already been reported can fail again here.
        with suppress(OSError):
            file.close()


@contextmanager
def _disk_errors(name: PathName) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror or error}") from error


def _difference(stored: Mapping[str, Any], current: Mapping[str, Any]) -> str:
    for key in {**current, **stored}:
        there, here = stored.get(key), current.get(key)
        if isinstance(there, dict) and isinstance(here, dict) and there != here:
            return f"in its {key}, {_difference(there, here)}"
        if there != here:
            values = f"{key} is {there!r}, not {here!r}"
            return values if len(values) < 70 else f"its {key} differs"
    return ""
