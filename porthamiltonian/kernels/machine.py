"""LLVM text to functions in memory, through the disk cache."""

from __future__ import annotations

import ctypes
import functools
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ..expressions.ops import LIBM
from . import cache

_lock = threading.RLock()
_loaded: dict[str, Any] = {}  # engines live as long as the process: their code may be running

if sys.platform != "win32":
    # A child forked while another thread compiles would inherit a lock that nobody releases.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def load(
    identity: str, text: Callable[[], str], optimize: bool = False, vectorize: bool = False
) -> Callable[[str], int]:
    """Addresses by name in the module that `identity` determines. `text` is called on a miss.

    To `vectorize`, the optimizer also unrolls loops and turns them into vector code.
    """
    with _lock:
        key = hashlib.sha256((_host() + identity).encode()).hexdigest()
        if key not in _loaded:
            code = cache.read(key)
            if code is None:
                code = _compile(text(), optimize, vectorize)
                cache.write(key, code)
            _loaded[key] = _link(code)
        engine = _loaded[key]

    def address(name: str) -> int:
        with _lock:
            found = engine.get_function_address(name)
        assert found, name
        return int(found)

    return address


def export(symbol: str, address: int) -> None:
    """Let the modules that are loaded later call a function by name."""
    with _lock:
        llvm.add_symbol(symbol, address)


def _parsed(text: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    return module


def _compile(text: str, optimize: bool, vectorize: bool) -> bytes:
    machine = _machine()
    module = _parsed(text, machine)
    if optimize:
        options = llvm.create_pipeline_tuning_options(speed_level=3 if vectorize else 1)
        options.loop_unrolling = options.loop_vectorization = vectorize
        options.slp_vectorization = False
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _link(code: bytes) -> Any:
    empty = llvm.parse_assembly("")
    empty.triple = llvm.get_process_triple()
    engine = llvm.create_mcjit_compiler(empty, _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _machine() -> Any:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        cpu=_processor(),
        features=_features(),
        opt=2,
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )


def has(feature: str) -> bool:
    return f"+{feature}" in _features().split(",")


@functools.cache
def _processor() -> str:
    """This machine's own, unless another is chosen as for Numba, such as "generic"."""
    return os.environ.get("NUMBA_CPU_NAME") or str(llvm.get_host_cpu_name())


@functools.cache
def _features() -> str:
    if "NUMBA_CPU_FEATURES" in os.environ or _processor() == "generic":
        return os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every processor
        return ""


@functools.cache
def _host() -> str:
    """Prepare LLVM, and describe everything besides the text that the code depends on."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    libm = ctypes.CDLL({"win32": "ucrtbase", "linux": None}.get(sys.platform, "libm.dylib"))
    for name in LIBM.values():
        address = ctypes.cast(getattr(libm, name), ctypes.c_void_p).value
        llvm.add_symbol(f"phs.{name}", address)
    parts = llvmlite.__version__, llvm.get_process_triple(), _processor(), _features()
    return " ".join(parts)
