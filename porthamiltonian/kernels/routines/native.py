"""What the routines need to work on raw memory, with no use of Python or of Numba's runtime."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "debug": False}
_INNER: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_APART: dict[str, Any] = _INNER | {"forceinline": False, "_nrt": False}
helper: Any = numba.njit(**_INNER, **_OPTIONS)
#: A helper that may take arrays from `view`, and that is compiled once for all its callers.
subroutine: Any = numba.njit(**_APART, **_OPTIONS)


def routine(*arguments: Any) -> Callable[[Any], Any]:
    """Compile a C function. An argument is a class of `Record`, or `int` for any word."""
    kinds = [types.int64 if a is int else numba.from_dtype(a.dtype) for a in arguments]
    return numba.cfunc(types.int64(*kinds), **_OPTIONS)


def _pointer_to(kind: Any) -> Any:
    @intrinsic
    def cast(typing: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(types.int64), build

    return cast


floats, words = _pointer_to(types.float64), _pointer_to(types.int64)
complexes, indices = _pointer_to(types.complex128), _pointer_to(types.uint32)


@intrinsic
def _view(typing: Any, pointer: Any, shape: Any) -> Any:
    """`numba.carray`, for code that is compiled without Numba's runtime."""
    from numba.np.arrayobj import np_cfarray  # not public, so only those who need it import it

    axes = len(shape) if isinstance(shape, types.BaseTuple) else 1
    return types.Array(pointer.dtype, axes, "C")(pointer, shape), np_cfarray


view: Any = _view


def _reinterpret(source: Any, target: Any) -> Any:
    @intrinsic
    def cast(typing: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), build

    return cast


bits_of = _reinterpret(types.float64, types.uint64)
from_bits = _reinterpret(types.uint64, types.float64)


@intrinsic
def _call(typing: Any, function: Any, *arguments: Any) -> Any:
    """Call the C function at an address, with words for arguments."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(word, [word] * len(values))
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int64(types.int64, types.StarArgTuple([types.int64] * len(arguments))), build


call: Any = _call


@intrinsic
def _sqrt(typing: Any, value: Any) -> Any:
    """The processor's own instruction. `math.sqrt` may call a library."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [args[0].type]), args)

    return types.float64(types.float64), build


sqrt: Any = _sqrt


def _word_at(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, ir.IntType(64).as_pointer())


def _atomic(operation: str) -> Any:
    @intrinsic
    def change(typing: Any, address: Any, value: Any) -> Any:
        """Returns what the word at the address was before."""

        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.atomic_rmw(operation, _word_at(builder, args[0]), args[1], "acq_rel")

        return types.int64(types.int64, types.int64), build

    return change


@intrinsic
def _load(typing: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_word_at(builder, args[0]), "acquire", 8)

    return types.int64(types.int64), build


add_atomically, raise_atomically, swap_atomically = map(_atomic, ("add", "max", "xchg"))
load_atomically: Any = _load
