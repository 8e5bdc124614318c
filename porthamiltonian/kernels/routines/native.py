"""What the routines need to work on raw memory, with no use of Python or of Numba's runtime."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
helper: Any = numba.njit(forceinline=True, **_OPTIONS)


def routine(*arguments: Any) -> Callable[[Any], Any]:
    """Compile the entry of a routine. An argument is a class of `Record`, or `int` for any word."""
    kinds = [types.int64 if a is int else numba.from_dtype(a.dtype) for a in arguments]
    return numba.njit(types.int64(*kinds), **_OPTIONS)


def as_llvm(entry: Any) -> str:
    """The routine's module, with a C function `entry` that takes every argument as a word."""
    (signature,) = entry.signatures
    text = entry.inspect_llvm(signature)
    outside = set(re.findall(r"^declare [^@]*@([\w.]+)", text, re.MULTILINE))
    assert all(name.startswith("llvm.") for name in outside), outside
    kinds = ["i64" if kind == types.int64 else "ptr" for kind in signature]
    arguments = ", ".join(f"{kind} %a{k}" for k, kind in enumerate(kinds))
    inner = entry.overloads[signature].fndesc.mangled_name
    return f"""{text}
define i64 @entry({arguments}) {{
  %result = alloca i64
  %exception = alloca ptr
  %status = call i32 @"{inner}"(ptr %result, ptr %exception, {arguments})
  %value = load i64, ptr %result
  ret i64 %value
}}
"""


def _pointer_to(kind: Any) -> Any:
    @intrinsic
    def cast(typing: Any, address: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(types.int64), build

    return cast


floats, words = _pointer_to(types.float64), _pointer_to(types.int64)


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
