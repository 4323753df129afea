"""Kernel calls that are recorded once, and then played in a compiled loop.

Code that reaches kernels only through `call`, on arrays that stay where they are, can be put on a
tape. So any parts can share one loop that needs no interpreter, while each kernel is still compiled
and cached alone, whatever it is combined with.

A tape is a run of records: the address of a small *adapter*, a length, and the arguments as words.
"""

import struct
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from bayeslca.arrays import Ints
from bayeslca.numerics.compile import kernel

_WORD = ir.IntType(64)
_ADAPTER = ir.FunctionType(ir.VoidType(), [_WORD.as_pointer()])
_recording = threading.local()
_adapters: dict[tuple[Any, ...], tuple[int, Any]] = {}  # Each is kept with the engine that owns it.


def call(function: Any, *arguments: Any) -> None:
    """Call a kernel; or while a `Tape` is being made, record the call instead."""
    if (calls := getattr(_recording, "calls", None)) is None:
        function(*arguments)
    else:
        calls.append((function, arguments))


class Tape:
    """The calls that ``steps`` makes. Its ``words`` can be played for as long as it lives."""

    def __init__(self, steps: Callable[[], Any]) -> None:
        outer = getattr(_recording, "calls", None)
        self._calls: list[tuple[Any, tuple[Any, ...]]] = []
        _recording.calls = self._calls
        try:
            steps()
        finally:
            _recording.calls = outer
        words: list[int] = []
        for function, arguments in self._calls:
            own: list[int] = []
            key = (function, _flatten(arguments, own))
            if key not in _adapters:  # Another thread's, made meanwhile, may be in use already.
                _adapters.setdefault(key, _adapter(function, arguments))
            words += [_adapters[key][0], len(own), *own]
        self.words = np.array(words, np.int64)

    def __reduce__(self) -> Any:
        raise TypeError("A tape holds addresses, which mean nothing in a copy.")


@kernel
def play(words: Ints) -> None:
    """Make a tape's calls."""
    at = 0
    while at < len(words):
        _invoke(words, at)
        at += 2 + words[at + 1]


@intrinsic
def _invoke(typing: Any, words: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(words)(context, builder, arguments[0]).data
        record = builder.gep(data, [arguments[1]])
        adapter = builder.inttoptr(builder.load(record), _ADAPTER.as_pointer())
        builder.call(adapter, [builder.gep(record, [_WORD(2)])])

    return types.void(words, types.int64), generate


def _flatten(value: Any, words: list[int]) -> Any:
    """Append a value's words, and return all that its Numba type depends on."""
    if isinstance(value, np.ndarray):
        words += [value.ctypes.data, *value.shape, *value.strides]
        return value.dtype, value.ndim, value.flags.num & ~4  # Owning the data makes no difference.
    if isinstance(value, tuple):
        return type(value), *[_flatten(own, words) for own in value]
    is_float = isinstance(value, float)
    words.append(struct.unpack("q", struct.pack("d", value))[0] if is_float else int(value))
    return type(value)


@global_compiler_lock
def _adapter(function: Any, arguments: tuple[Any, ...]) -> tuple[int, Any]:
    """Machine code that rebuilds such arguments from their words, and calls the kernel."""
    kinds = tuple(map(function.typeof_pyval, arguments))
    function.compile(kinds)
    compiled = function.overloads[kinds]
    context, returned = compiled.target_context, compiled.signature.return_type
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    binding.add_symbol(name := f"bayeslca_kernel_{address}", address)

    module = ir.Module()
    callee = ir.Function(module, context.call_conv.get_function_type(returned, kinds), name)
    adapter = ir.Function(module, _ADAPTER, "adapter")
    builder, places = ir.IRBuilder(adapter.append_basic_block()), iter(range(2**31))

    def word() -> Any:
        return builder.load(builder.gep(adapter.args[0], [_WORD(next(places))]))

    values = [_rebuilt(context, builder, kind, word) for kind in kinds]
    context.call_conv.call_function(builder, callee, returned, kinds, values)
    builder.ret_void()

    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(opt=0, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine.get_function_address("adapter"), engine


def _rebuilt(context: Any, builder: Any, kind: Any, word: Callable[[], Any]) -> Any:
    """The inverse of `_flatten`, as instructions."""
    if isinstance(kind, types.Array):
        array, entry = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
        data = builder.inttoptr(word(), entry.as_pointer())
        shape, strides = ([word() for _ in range(kind.ndim)] for _ in range(2))
        size = _WORD(context.get_abi_sizeof(entry))
        layout = {"shape": shape, "strides": strides, "itemsize": size}
        context.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        values = [_rebuilt(context, builder, own, word) for own in kind]
        return context.make_tuple(builder, kind, values)
    if kind == types.float64:
        return builder.bitcast(word(), ir.DoubleType())
    if kind == types.boolean:
        return builder.trunc(word(), ir.IntType(1))
    if kind != types.int64:
        raise TypeError(f"A tape cannot hold an argument of type {kind}.")
    return word()
