"""Turning kernels into machine code with Numba."""

from __future__ import annotations

import functools
import hashlib
import os
import shutil
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numba
from numba.core import caching
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from .cache import cache_root, source_digest
from .values import I64, Recording, Value, recording

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}


@functools.cache
def cpu_features() -> frozenset[str]:
    """What the code is compiled for. NUMBA_CPU_FEATURES overrides the host's."""
    named = getattr(numba.config, "CPU_FEATURES", None)
    listed = get_host_cpu_features() if named is None else named
    return frozenset(entry[1:] for entry in listed.split(",") if entry.startswith("+"))


def instruction_set() -> str:
    known = {"avx512f": "AVX-512", "avx2": "AVX2", "neon": "NEON"}
    return next((name for flag, name in known.items() if flag in cpu_features()), "generic")


def inlined(kernel: Callable[..., Value | None]) -> Any:
    """Make a kernel of int64 values callable from Numba code, with its arguments in one tuple."""

    def typed(_context: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, packed: Any) -> Any:
            values = [
                context.cast(builder, builder.extract_value(packed[0], place), kind, numba.int64)
                for place, kind in enumerate(arguments)
            ]
            with recording(Recording(builder, cpu_features())):
                result = kernel(*map(Value, values))
            return I64(0) if result is None else result.llvm

        return numba.int64(arguments), emit

    return intrinsic(typed)


def helper(function: Callable[..., Any]) -> Any:
    """A Numba function that only other compiled functions call."""
    with _replaced(numba.config, "DISABLE_JIT", 0):
        return numba.njit(inline="always", **_OPTIONS)(function)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A Numba function, cached on disk, for the argument types of its first call."""
    dispatcher = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        if dispatcher is None:
            signature = tuple(numba.typeof(each) for each in arguments)
            compiler = functools.partial(numba.njit, signature, nogil=True, **_OPTIONS)
            dispatcher = _build(compiler, function, repr(signature), {})
        return dispatcher(*arguments)

    return call


_kernel: Any = None  # bound afresh in each copy of _entry
_entries: dict[str, Any] = {}


def _entry(address: int) -> None:
    _kernel((address,))


def compile_kernel(kernel: Callable[[Value], None], identity: str) -> Any:
    """A C function of one address, with `.address` and `.ctypes`.

    `identity` must tell this kernel from every other that the same sources can record.
    """
    if identity not in _entries:
        compiler = functools.partial(numba.cfunc, "void(int64)", **_OPTIONS)
        _entries[identity] = _build(compiler, _entry, identity, {"_kernel": inlined(kernel)})
    return _entries[identity]


def _build(
    compiler: Callable[..., Any], function: Any, identity: str, bound: dict[str, Any]
) -> Any:
    """Compile, or load from a cache folder that only this function, source and CPU ever use.

    Ranks that race for such a folder write the same bytes, so the race does no harm.
    """
    cpu = (getattr(numba.config, "CPU_NAME", None), sorted(cpu_features()))
    facts = (function.__qualname__, identity, source_digest(), numba.__version__, cpu)
    name = f"{function.__name__}_{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}"
    copy = types.FunctionType(function.__code__, {**function.__globals__, **bound}, name)
    copy.__qualname__ = name
    root = cache_root()
    # Kernels exist only as machine code, so a user's NUMBA_DISABLE_JIT cannot apply to them.
    with _replaced(numba.config, "DISABLE_JIT", 0):
        if root is not None:
            try:
                with _replaced(numba.config, "CACHE_DIR", str(root / name)), _without_trial_files():
                    return compiler(cache=True)(copy)
            except Exception:  # A damaged entry or a full disk. A real error comes back below.
                shutil.rmtree(root / name, ignore_errors=True)
        return compiler(cache=False)(copy)


def _without_trial_files() -> Any:
    """Numba tests a cache folder by making a file in it, on each rank and at each start."""

    def make_if_missing(locator: Any) -> None:
        if not os.path.isdir(locator.get_cache_path()):
            os.makedirs(locator.get_cache_path(), exist_ok=True)

    locator = getattr(caching, "_CacheLocator", None)
    is_known = hasattr(locator, "ensure_cache_path")
    return _replaced(locator, "ensure_cache_path", make_if_missing) if is_known else nullcontext()


@contextmanager
def _replaced(owner: Any, attribute: str, value: Any) -> Iterator[None]:
    users_value = getattr(owner, attribute)
    setattr(owner, attribute, value)
    try:
        yield
    finally:
        setattr(owner, attribute, users_value)
