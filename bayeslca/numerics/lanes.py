"""Operations on several values at once that the compiler does not find by itself.

They are written in LLVM's generic vectors, so each processor gets its own instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 4
WORD = 64

_Four = types.UniTuple(types.float64, LANES)
_FOUR = ir.VectorType(ir.DoubleType(), LANES)


def _pointer(context: Any, builder: Any, kind: Any, arguments: Any, vector: Any) -> Any:
    """Where the first argument, an array, has the position that is the second."""
    data = context.make_array(kind)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


def _to_vector(builder: Any, four: Any) -> Any:
    vector = ir.Constant(_FOUR, None)
    for lane in range(LANES):
        value = builder.extract_value(four, lane)
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _to_tuple(context: Any, builder: Any, vector: Any) -> Any:
    lanes = [builder.extract_element(vector, ir.IntType(32)(lane)) for lane in range(LANES)]
    return context.make_tuple(builder, _Four, lanes)


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """The four floats from position ``at`` of a contiguous array, as a tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, array, arguments, _FOUR)
        return _to_tuple(context, builder, builder.load(pointer, align=8))

    return _Four(array, types.uint64), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, four: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, array, arguments, _FOUR)
        builder.store(_to_vector(builder, arguments[2]), pointer, align=8)

    return types.void(array, types.uint64, _Four), generate


@intrinsic
def times(typing: Any, first: Any, second: Any) -> Any:
    """The products of two tuples of four, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*(_to_vector(builder, a) for a in arguments))
        return _to_tuple(context, builder, product)

    return _Four(_Four, _Four), generate


@intrinsic
def plus(typing: Any, first: Any, second: Any) -> Any:
    """As `times`, for sums."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = builder.fadd(*(_to_vector(builder, a) for a in arguments))
        return _to_tuple(context, builder, total)

    return _Four(_Four, _Four), generate


@intrinsic
def transposed(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The columns of four rows of four."""
    result = types.UniTuple(_Four, LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def mixed(x: Any, y: Any, *lanes: int) -> Any:
            chosen = ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(lanes))
            return builder.shuffle_vector(x, y, chosen)

        a, b, c, d = (_to_vector(builder, own) for own in arguments)
        pairs = [
            (mixed(a, b, n, n + 4, n + 2, n + 6), mixed(c, d, n, n + 4, n + 2, n + 6))
            for n in (0, 1)
        ]
        columns = [mixed(*pair, n, n + 1, n + 4, n + 5) for n in (0, 2) for pair in pairs]
        return context.make_tuple(
            builder, result, [_to_tuple(context, builder, v) for v in columns]
        )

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
