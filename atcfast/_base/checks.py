"""Checks of single values that users give, each raising an InputError that names the key."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from atcfast.errors import InputError

# A bus's number, or a row counted from 1; or text that atcfast.case.names resolves.
Name = int | str
BranchName = Name
MOST_THREADS = 4096
_LABEL = re.compile(r"\s*\d+(\s*[-\u2013]\s*\d+)*\s*([:/]\s*\S+\s*)?")


@contextmanager
def naming(origin: str | os.PathLike[str]) -> Iterator[None]:
    """Put a file or key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{os.fspath(origin)}: {error}") from error


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def check_keys(given: Iterable[str], known: Collection[str], what: str) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"unknown {what} key {key!r}: {suggestion(key, known)}")


def choice(key: str, value: object, choices: Collection[str]) -> str:
    """The one of `choices` that `value` spells, in any letter case."""
    for option in choices:
        if isinstance(value, str) and value.strip().lower() == option.lower():
            return option
    raise InputError(f"{key} must be one of {', '.join(choices)}, not {value!r}")


def number(key: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    try:
        result = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{key} must be a finite number, not {_shown(value)}")
    _check_range(key, result, low, high)
    return result


def positive(key: str, value: object) -> float:
    result = number(key, value)
    if result <= 0:
        raise InputError(f"{key} must be above 0, not {result:g}")
    return result


def confidence(value: object) -> float:
    result = number("confidence", value)
    if not 0 < result < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {result:g}")
    return result


def integer(key: str, value: object, low: float = -math.inf, high: float = math.inf) -> int:
    """A whole number; a float such as 1e6 counts as one."""
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole:
        raise InputError(f"{key} must be a whole number, not {_shown(value)}")
    result = int(value)  # type: ignore[call-overload]
    _check_range(key, result, low, high)
    return result


def threads(value: object) -> int:
    return integer("threads", value, 1, MOST_THREADS)


def row(key: str, value: object) -> int:
    """A row counted from 1. Keys of TOML tables and command-line words bring it as text."""
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    return integer(f"{key}: a row", value, 1)


def element(key: str, value: object) -> Name:
    """A unit's or branch's row, or its name, which only a case can check."""
    if not isinstance(value, str) or value.strip().isdecimal():
        return row(key, value)
    if not value.strip():
        raise InputError(f"{key}: a name is empty")
    words = value.split()
    return "".join(words) if len(words) == 1 or _LABEL.fullmatch(value) else value.strip()


def numbered(key: str, value: object) -> Name:
    """The number or name of a bus, area, zone or owner."""
    if isinstance(value, str) and not value.strip().isdecimal():
        return element(key, value)
    return integer(f"{key}: a number", int(value) if isinstance(value, str) and len(value) < 99 else value)


def flag(key: str, value: object) -> bool:
    if is_list(value) or value not in (True, False):
        raise InputError(f"{key} must be true or false, not {_shown(value)}")
    return bool(value)


def is_list(value: object) -> bool:
    return (
        isinstance(value, Iterable)
        and not isinstance(value, str | bytes | Mapping)
        and getattr(value, "ndim", 1) > 0
    )


def items(key: str, value: Any, what: str) -> tuple[Any, ...]:
    if not is_list(value):
        raise InputError(f"{key} must be a list of {what}, not {_shown(value)}")
    return tuple(value)


def one_per(key: str, given: int, element: str, count: int) -> None:
    if given != count:
        raise InputError(f"{key} has {given} values, but needs one per {element}: the case has {count}")


def table(key: str, value: object, what: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table of {what}, not {_shown(value)}")
    return value


def _check_range(key: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        wanted = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        raise InputError(f"{key} must be {wanted}, not {value}")


def _shown(value: object) -> str:
    text = repr(value) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
