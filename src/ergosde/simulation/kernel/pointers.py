"""Raw memory for Numba. Arrays would tie the compiled code to Numba's run-time library."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ergosde.errors import ErgosdeError
from ergosde.simulation.kernel.layout import ROW, TASK, WORD
from ergosde.simulation.kernel.native import PREFIX

if numba.config.DISABLE_JIT:
    raise ErgosdeError(
        "NUMBA_DISABLE_JIT is set, but the kernel has yet to be compiled on this machine. Run once "
        "without it: the compiled kernel is cached, and then needs no Numba."
    )
compiled = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def export(function: Any, name: str) -> str:
    """The LLVM IR of a function from words to a word."""
    signature = types.int64(*[types.int64] * function.__code__.co_argcount)
    wrapped = numba.cfunc(signature, error_model="numpy")(function)
    return str(wrapped.inspect_llvm()).replace(wrapped.native_name, PREFIX + name)


def _view(pointer: Any) -> Any:
    @intrinsic
    def view(typing: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return pointer(types.int64), emit

    return view


reals = _view(types.CPointer(types.float64))
integers = _view(types.CPointer(types.int64))
small_integers = _view(types.CPointer(types.int16))
task_at = _view(numba.from_dtype(TASK))


@compiled
def after(address: int, rows: int, numbers: int) -> int:
    """The address some rows and numbers further on."""
    return address + rows * ROW + numbers * WORD


@intrinsic
def call(typing: Any, address: Any, words: Any) -> Any:
    """Call the generated function at address with a tuple of words."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word] * len(words))
        values = [builder.extract_value(arguments[1], i) for i in range(len(words))]
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.int64(types.int64, types.UniTuple(types.int64, len(words))), emit
