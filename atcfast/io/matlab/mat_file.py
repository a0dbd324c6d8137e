"""Reads the matrices, text, cells and structs of a MAT file (MATLAB's -v6 and -v7).

SciPy's loadmat is not used because a single damaged byte can crash the process inside it.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from atcfast.io.matlab.expressions import MAX_NESTING
from atcfast.io.matlab.values import Cell
from atcfast.io.text import MAX_FILE_BYTES

_HEADER_BYTES = 128
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_TEXT_TYPES = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_FLAG = 0x800

_Element = tuple[int, memoryview]


def read_variables(data: bytes) -> dict[str, Any]:
    """Raises ValueError if the file is damaged. Objects, sparse matrices and the like read as None."""
    if data.startswith(b"MATLAB 7.3"):
        raise ValueError("version 7.3 is not supported; save it with MATLAB's -v7 option")
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        raise ValueError("it lacks the header of MATLAB's -v6 and -v7 formats")
    try:
        return dict(_Reader(order).variables(memoryview(data)[_HEADER_BYTES:]))
    except (struct.error, zlib.error, LookupError, OverflowError, ValueError) as error:
        raise ValueError(f"it is cut short or damaged ({error})") from None


class _Reader:
    def __init__(self, order: str) -> None:
        self._order = order

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        room = MAX_FILE_BYTES
        for element in self._elements(data):
            if element[0] == _COMPRESSED:
                inflater = zlib.decompressobj()
                unpacked = inflater.decompress(element[1], room + 1)
                room -= len(unpacked)
                if room < 0 or not inflater.eof:
                    raise ValueError(f"a block is incomplete, or unpacks past {MAX_FILE_BYTES >> 20} MiB")
                [element] = self._elements(memoryview(unpacked))
            yield self._array(element, depth=0)

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        position = 0
        while position < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, position)
            if kind >> 16:  # Up to four bytes share the tag's eight.
                yield kind & 0xFFFF, data[position + 4 : position + 4 + min(kind >> 16, 4)]
                position += 8
                continue
            if position + 8 + size > len(data):
                raise ValueError("an element runs past the end")
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, element: _Element) -> np.ndarray:
        return np.frombuffer(element[1], self._order + _NUMBER_TYPES[element[0]])

    def _array(self, element: _Element, depth: int) -> tuple[str, Any]:
        if element[0] != _MATRIX or depth > MAX_NESTING:
            raise ValueError(f"an array is missing, or nested deeper than {MAX_NESTING}")
        if not element[1]:
            return "", np.zeros((0, 0))
        head, *parts = self._elements(element[1])
        flags = int(self._numbers(head)[0])
        kind = flags & 0xFF
        if kind > _NUMERIC[-1]:
            return "", None
        shape, name, parts = self._numbers(parts[0]).astype(int).tolist(), bytes(parts[1][1]), parts[2:]
        value = self._value(kind, shape, parts, depth) if len(shape) == 2 else None
        if flags & _COMPLEX_FLAG and kind in _NUMERIC and self._numbers(parts[1]).any():
            value = None
        return name.decode("latin-1"), value

    def _value(self, kind: int, shape: list[int], parts: list[_Element], depth: int) -> Any:
        if min(shape) <= 0:
            return "" if kind == _CHAR else np.zeros((0, 0))
        if kind in _NUMERIC:
            return self._numbers(parts[0]).reshape(shape, order="F").astype(np.float64)
        if kind == _STRUCT and math.prod(shape) == 1:
            width, names = int(self._numbers(parts[0])[0]), bytes(parts[1][1]).decode("latin-1")
            fields = [names[at : at + width].partition("\0")[0] for at in range(0, len(names), width or 1)]
            return {
                field: self._array(part, depth + 1)[1] for field, part in zip(fields, parts[2:], strict=True)
            }
        if kind == _CHAR:
            encoding = _TEXT_TYPES[parts[0][0]]
            if encoding in ("utf-16", "utf-32"):
                encoding += "-le" if self._order == "<" else "-be"
            text = bytes(parts[0][1]).decode(encoding, "replace")
            return (
                text if shape[0] == 1 else Cell([["".join(row).rstrip()] for row in _rows(list(text), shape)])
            )
        if kind == _CELL:
            return Cell(_rows([self._array(part, depth + 1)[1] for part in parts], shape))
        return None


def _rows(column_by_column: list[Any], shape: list[int]) -> list[list[Any]]:
    if len(column_by_column) != math.prod(shape):
        raise ValueError("an array's size does not match its content")
    return [column_by_column[row :: shape[0]] for row in range(shape[0])]
