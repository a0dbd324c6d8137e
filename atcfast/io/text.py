"""The one place where files are opened and text is decoded."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from atcfast.errors import InputError

MAX_FILE_BYTES = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_GB2312_PAIR = re.compile(rb"[\xa1-\xf7][\xa1-\xfe]")
_IN_LATIN_WORD = re.compile(rb"[A-Za-z][\xc0-\xff]{2}[A-Za-z]")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size <= MAX_FILE_BYTES:
                # A pipe reports no size.
                data = file.read(size or MAX_FILE_BYTES + 1)
                size = len(data)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return data


def read_text(path: str | os.PathLike[str]) -> str:
    """A file's text with plain newlines, from UTF-8, UTF-16, UTF-32, GBK or Windows-1252."""
    data = read_bytes(path)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is damaged: byte {error.start + 1} is not valid {encoding}") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_unmarked(data: bytes) -> str:
    # Our formats keep their numbers and keywords in ASCII, so this choice can only affect names.
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    if not stray or len(_NOT_ASCII.findall(text)) > 4 * stray:
        return text
    for encoding in ("gb18030" if _looks_chinese(data) else "cp1252", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")


def _looks_chinese(data: bytes) -> bool:
    """Chinese comes in pairs of high bytes; accented letters mostly stand alone inside Latin words."""
    high = len(data.translate(None, bytes(range(128))))
    pairs = len(_GB2312_PAIR.findall(data)) - len(_IN_LATIN_WORD.findall(data))
    return 2 * pairs > 0.6 * high
