"""MATLAB's values and the operations on them. A ValueError here gets its line from the parser."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from atcfast._base.arrays import Ints

MAX_ELEMENTS = 50_000_000
"""The most numbers that a file's expressions may compute, all together."""

Matrix = NDArray[Any]
"""Always two-dimensional; float, or bool for the result of a test."""


@dataclass
class Cell:
    rows: list[list[Value]]


Value = Matrix | str | Cell | dict[str, Any]
Subscript = Matrix | slice


def scalar(number: float) -> Matrix:
    return np.array([[number]], dtype=np.float64)


def numeric(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise ValueError("a number or a matrix is needed here")
    return value


def one_number(value: Value) -> float:
    if numeric(value).size != 1:
        raise ValueError("a single number is needed here")
    return float(numeric(value).item())


class Budget:
    """Refuses a computed matrix before it is allocated, once the file has asked for too much."""

    def __init__(self) -> None:
        self._left = MAX_ELEMENTS

    def spend(self, *shape: float) -> None:
        count = math.prod(max(length, 1) for length in shape)
        if not count <= self._left:
            raise ValueError(
                f"the file's expressions compute more than the limit of {MAX_ELEMENTS:,} numbers"
            )
        self._left -= int(count)


_BINARY: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add, "-": np.subtract,
    "*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide, "^": np.power, ".^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip
_ELEMENTWISE: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "deg2rad": np.deg2rad, "rad2deg": np.rad2deg, "floor": np.floor, "ceil": np.ceil,
    "round": lambda values: np.copysign(np.floor(abs(values) + 0.5), values),
    "fix": np.trunc, "sign": np.sign,
    "isinf": np.isinf, "isnan": np.isnan,
}  # fmt: skip
FUNCTIONS = {*_ELEMENTWISE, "find", "size", "length", "zeros", "ones", "min", "max", "sum"}
CONSTANTS = {
    "pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan,
    "eps": math.ulp(1.0), "true": 1.0, "false": 0.0,
}  # fmt: skip


def binary(operator: str, left: Matrix, right: Matrix, budget: Budget) -> Matrix:
    wide_left, wide_right = left.size != 1, right.size != 1
    if {"*": wide_left and wide_right, "/": wide_right, "^": wide_left or wide_right}.get(operator):
        raise ValueError(f"'{operator}' as a matrix operation is not supported; '.{operator}' is")
    budget.spend(*_common_shape(left, right))
    return _BINARY[operator](left.astype(float), right.astype(float))


def _common_shape(left: Matrix, right: Matrix) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise ValueError(f"matrices of sizes {left.shape} and {right.shape} do not match") from None


def sequence(first: float, step: float, last: float, budget: Budget) -> Matrix:
    count = (last - first) / step if step else -1.0
    budget.spend(count)
    return (first + step * np.arange(math.floor(max(count, -1.0) + 1e-10) + 1))[None, :]


def call(name: str, arguments: list[Matrix], budget: Budget) -> Matrix:
    for argument in arguments:
        budget.spend(argument.size)
    match name, [argument.astype(float) for argument in arguments]:
        case _, [matrix] if name in _ELEMENTWISE:
            return _ELEMENTWISE[name](matrix)
        case "find", [matrix]:
            found = np.flatnonzero(matrix.T) + 1.0
            return found[None, :] if len(matrix) == 1 else found[:, None]
        case "length", [matrix]:
            return scalar(max(matrix.shape) if matrix.size else 0)
        case "size", [matrix, axis] if one_number(axis) in (1, 2):
            return scalar(matrix.shape[int(one_number(axis)) - 1])
        case "zeros" | "ones", [rows, columns]:
            budget.spend(one_number(rows), one_number(columns))
            return np.full((int(one_number(rows)), int(one_number(columns))), float(name == "ones"))
        case "min" | "max", [left, right]:
            budget.spend(*_common_shape(left, right))
            return np.fmin(left, right) if name == "min" else np.fmax(left, right)
        case "min" | "max" | "sum", [matrix]:
            reduce = {"min": np.fmin, "max": np.fmax, "sum": np.add}[name].reduce
            return reduce(matrix, axis=int(len(matrix) == 1), keepdims=True)
    raise ValueError(f"this use of {name}() is not supported")


def _positions(subscript: Subscript, length: int, may_grow: bool = False) -> Ints:
    if isinstance(subscript, slice):
        return np.arange(length)
    flat = subscript.T.ravel()
    wanted = np.flatnonzero(flat) + 1 if flat.dtype == bool else flat
    bad = (wanted < 1) | (wanted != np.floor(wanted)) | (wanted > (MAX_ELEMENTS if may_grow else length))
    if bad.any():
        raise ValueError(f"index {wanted[bad][0]:g} is not a whole number from 1 to {length}")
    return wanted.astype(np.intp) - 1


def select(matrix: Matrix, subscripts: list[Subscript], budget: Budget) -> Matrix:
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, matrix.shape)
        budget.spend(len(rows), len(columns))
        return matrix[np.ix_(rows, columns)]
    if len(subscripts) != 1 or min(matrix.shape) != 1:
        raise ValueError("give a row and a column index")
    budget.spend(matrix.size)
    picked = matrix.ravel()[_positions(subscripts[0], matrix.size)]
    return picked[None, :] if len(matrix) == 1 and not isinstance(subscripts[0], slice) else picked[:, None]


def assigned(matrix: Matrix, subscripts: list[Subscript], value: Matrix, budget: Budget) -> Matrix:
    """A copy after `matrix(rows, columns) = value`, which may also grow it or delete from it."""
    if len(subscripts) != 2:
        raise ValueError("give a row and a column index")
    budget.spend(matrix.size / 100)  # A plain copy is cheap, and files may edit a large table many times.
    if value.shape == (0, 0):
        if not any(isinstance(subscript, slice) for subscript in subscripts):
            raise ValueError("only whole rows or columns can be deleted")
        axis = 0 if isinstance(subscripts[1], slice) else 1
        return np.delete(matrix, _positions(subscripts[axis], matrix.shape[axis]), axis)
    rows, columns = (_positions(s, n, may_grow=True) for s, n in zip(subscripts, matrix.shape, strict=True))
    place = (len(rows), len(columns))
    budget.spend(*place)
    if value.size != 1:
        if [n for n in value.shape if n != 1] != [n for n in place if n != 1]:
            raise ValueError(f"a matrix of size {value.shape} does not fit a place of size {place}")
        value = value.reshape(place)
    shape = np.maximum(matrix.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
    budget.spend(shape.prod() - matrix.size)
    result = np.zeros(shape)
    result[: matrix.shape[0], : matrix.shape[1]] = matrix
    result[np.ix_(rows, columns)] = value
    return result
