"""512 bits as one value in a kernel: a bit, or lane, for each world of a slab.

`Lanes` is an LLVM vector of eight 64-bit words, which becomes one AVX-512 register, two of AVX2 or four
of NEON. It has `&`, `|`, `^` and `~`, and word by word `+`, `*` and `>>`. In memory it is a row of an
(n, 8) array of uint64.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from reachdb.base.arrays import Array

WORDS = 8
LANES = 64 * WORDS
ROW_BYTES = 8 * WORDS
Lanes = Any

_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, WORDS)


def empty_rows(count: int) -> Array:
    """Rows of zeros, each within one cache line. Pages that are never touched take no memory."""
    words = np.zeros((count + 1) * WORDS, np.uint64)
    skip = -words.ctypes.data % ROW_BYTES // 8
    return words[skip : skip + count * WORDS].reshape(count, WORDS)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define(operation: Callable[..., Any], instruction: str, operands: int = 2) -> None:
    def result(left: Any, right: Any = _LANES) -> Any:
        return _LANES if left == right == _LANES else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    type_callable(operation)(lambda context: result if operands == 2 else lambda value: result(value))
    lower_builtin(operation, *[_LanesType] * operands)(emit)


_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.add, "add")
_define(operator.mul, "mul")
_define(operator.rshift, "lshr")
_define(operator.invert, "not_", 1)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _call(builder: Any, name: str, result: Any, value: Any) -> Any:
    shape = ir.FunctionType(result, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v8i64"), [value])


@intrinsic
def load(typing: Any, rows: Any, row: Any) -> Any:
    """`load(rows, row)`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=8)

    return _LANES(rows, types.int64), emit


@intrinsic
def load_at(typing: Any, address: Any) -> Any:
    """`load_at(address)`: a row of some mapped file, which the caller keeps open."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], _VECTOR.as_pointer()), align=8)

    return _LANES(types.int64), emit


@intrinsic
def store(typing: Any, rows: Any, row: Any, lanes: Any) -> Any:
    """`store(rows, row, lanes)`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(rows, types.int64, _LANES), emit


@intrinsic
def repeat(typing: Any, word: Any) -> Any:
    """`repeat(word)`: eight copies. `repeat(0)` is no lane, and `repeat(-1)` every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WORDS)(None))

    return _LANES(types.uint64), emit


@intrinsic
def ramp(typing: Any) -> Any:
    """`ramp()`: the words 0 to 7."""
    return _LANES(), lambda *_: _VECTOR([_WORD(word) for word in range(WORDS)])


@intrinsic
def some(typing: Any, lanes: Any) -> Any:
    """`some(lanes)`: whether any is set."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = builder.bitcast(builder.icmp_unsigned("!=", arguments[0], _VECTOR(None)), ir.IntType(WORDS))
        return builder.icmp_unsigned("!=", words, words.type(0))

    return types.boolean(_LANES), emit


@intrinsic
def count(typing: Any, lanes: Any) -> Any:
    """`count(lanes)`: how many are set."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "vector.reduce.add", _WORD, _call(builder, "ctpop", _VECTOR, arguments[0]))

    return types.int64(_LANES), emit
