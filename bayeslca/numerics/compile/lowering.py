"""From a kernel's Python to LLVM's code, by Numba. Calls to other kernels are left open."""

from functools import cache
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils, codegen, compiler
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import typeof_impl

from bayeslca.numerics.compile.units import Kernel, Method, Unit

# Numba's passes for what no kernel has: closures, with, raise, unrolling and array expressions.
_IDLE = {
    "inline_closure_likes", "make_function_op_code_to_jit_function", "inline_inlinables",
    "with_lifting", "Rewrite dynamic raises", "find_literally", "literal_unroll",
    "LiteralPropagation", "nopython_rewrites", "dump_parfor_diagnostics",
}  # fmt: skip


class Lowered(NamedTuple):
    """A kernel as LLVM's text, under Numba's ``name`` for it."""

    name: str
    modules: list[str]  # its own, and those of the parts of Numba that it uses
    callees: list[Unit]


def lower(kernel: Kernel, kinds: tuple[Any, ...]) -> Lowered:
    """Translate a kernel for arguments of these types. Hold Numba's compiler lock meanwhile."""
    flags, context = compiler.Flags(), cpu_target.target_context
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt = False  # No reference counting, which would cost more than a random draw.
    flags.error_model, flags.forceinline = "numpy", kernel.inlined
    flags.fastmath = FastMathOptions(
        {"contract", "reassoc", "nsz"} if kernel.sums else {"contract"}
    )
    library = _Unfinished(context.codegen(), kernel.__name__)
    contexts, returned = (cpu_target.typing_context, context), kernel.returned(kinds)
    result = compiler.compile_extra(
        *contexts, kernel.py_func, kinds, returned, flags, {}, library, _Pipeline
    )
    modules = [*library.own, *(own.get_llvm_str() for own in library.linked)]
    return Lowered(result.fndesc.llvm_func_name, modules, list(library.callees))


def call_unit(context: Any, builder: Any, unit: Unit, values: Any) -> tuple[Any, Any]:
    """Write a call to the unit's symbol, and return the status and the result."""
    returned = unit.kernel.returned(unit.kinds)
    signature = context.call_conv.get_function_type(returned, unit.kinds)
    callee = cgutils.get_or_insert_function(builder.module, signature, unit.symbol)
    status, result = context.call_conv.call_function(builder, callee, returned, unit.kinds, values)
    return status, result


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [own for own in manager.passes if own[0].name() not in _IDLE]
        manager.finalize()
        return [manager]


class _Unfinished(codegen.JITCodeLibrary):
    """Keeps what Numba writes, and compiles none of it."""

    def __init__(self, generator: Any, name: str) -> None:
        super().__init__(generator, name)
        self.own: list[str] = []
        self.linked: dict[Any, None] = {}
        self.callees: dict[Unit, None] = {}

    def add_ir_module(self, module: Any) -> None:
        # As a call to the C library, a square root would keep its loop out of vector lanes.
        text = str(module).replace('@"sqrt"(', '@"llvm.sqrt.f64"(')
        self.own.append(cgutils.normalize_ir_text(text))

    def add_linking_library(self, library: Any) -> None:
        self.linked[library] = None

    def finalize(self) -> None: ...


@typeof_impl.register(Kernel)
@typeof_impl.register(Method)
def _type_of(called: Kernel | Method, _: Any) -> Any:
    return _function_type(called)


@cache
def _function_type(called: Kernel | Method) -> Any:
    class Template(templates.AbstractTemplate):
        key = called

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            kinds = tuple(map(_plain, arguments))
            return called.chosen(kinds).returned(kinds)(*kinds)

        def get_impl_key(self, signature: Any) -> Any:
            return called

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kernel = called.chosen(signature.args)
        unit = Unit("copy" if kernel.is_copied else "code", kernel, tuple(signature.args))
        context.active_code_library.callees[unit] = None
        status, result = call_unit(context, builder, unit, values)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    cpu_target.target_context.insert_func_defn([(generate, called, (types.VarArg(types.Any),))])
    return types.Function(Template)


def _plain(kind: Any) -> Any:
    """Without the values of constants, for each of which a kernel would be compiled anew."""
    if isinstance(kind, types.BaseAnonymousTuple):
        return types.Tuple([_plain(own) for own in kind])
    return types.unliteral(kind)
