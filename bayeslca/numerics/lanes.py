"""Operations on several values at once that the compiler does not find by itself.

They are written in LLVM's generic vectors, so each processor gets its own instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 4
WORD = 64

_FOUR = ir.VectorType(ir.DoubleType(), LANES)
_PLACES = ir.VectorType(ir.IntType(32), LANES)


class _FourType(types.Type):
    """Four floats in one register. A tuple would be taken apart in every turn of a loop."""


@register_model(_FourType)
class _FourModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FOUR)


_Four = _FourType("Four")


def _pointer(context: Any, builder: Any, kind: Any, arguments: Any, vector: Any) -> Any:
    """Where the first argument, an array, has the position that is the second."""
    data = context.make_array(kind)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """The four floats from position ``at`` of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, arguments, _FOUR), align=8)

    return _Four(array, types.uint64), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, four: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, array, arguments, _FOUR), align=8)

    return types.void(array, types.uint64, _Four), generate


@intrinsic
def repeated(typing: Any, value: Any) -> Any:
    """Four of one float."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = builder.insert_element(ir.Constant(_FOUR, None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, ir.Constant(_PLACES, None))

    return _Four(types.float64), generate


@intrinsic
def in_lane(typing: Any, four: Any, lane: Any) -> Any:
    """One float of four."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return types.float64(_Four, types.int64), generate


@intrinsic
def times(typing: Any, first: Any, second: Any) -> Any:
    """The products of two fours, lane by lane."""
    return _Four(_Four, _Four), lambda _, builder, __, arguments: builder.fmul(*arguments)


@intrinsic
def plus(typing: Any, first: Any, second: Any) -> Any:
    """As `times`, for sums."""
    return _Four(_Four, _Four), lambda _, builder, __, arguments: builder.fadd(*arguments)


@intrinsic
def transposed(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The columns of four rows of four."""
    result = types.UniTuple(_Four, LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def mixed(pair: Any, *lanes: int) -> Any:
            return builder.shuffle_vector(*pair, ir.Constant(_PLACES, list(lanes)))

        halves = (arguments[:2], arguments[2:])
        pairs = [[mixed(own, n, n + 4, n + 2, n + 6) for own in halves] for n in (0, 1)]
        columns = [mixed(pair, n, n + 1, n + 4, n + 5) for n in (0, 2) for pair in pairs]
        return context.make_tuple(builder, result, columns)

    return result(*[_Four] * LANES), generate


@intrinsic
def equal_bits(typing: Any, array: Any, at: Any, value: Any) -> Any:
    """A word whose bit ``i`` says whether the byte at ``at + i`` equals ``value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, places = ir.VectorType(ir.IntType(8), WORD), ir.VectorType(ir.IntType(32), WORD)
        own = builder.load(_pointer(context, builder, array, arguments, kind), align=1)
        one = builder.insert_element(ir.Constant(kind, None), arguments[2], ir.IntType(32)(0))
        every = builder.shuffle_vector(one, one, ir.Constant(places, None))
        return builder.bitcast(builder.icmp_unsigned("==", own, every), ir.IntType(WORD))

    return types.uint64(array, types.uint64, types.uint8), generate


@intrinsic
def count_bits(typing: Any, word: Any) -> Any:
    """How many of a word's bits are set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate
