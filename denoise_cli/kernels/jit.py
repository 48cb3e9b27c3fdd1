"""Numba's decorators with this project's settings, and a cache that is safe to share."""

import hashlib
import os
import sys
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numba.core.runtime import rtsys

from denoise_cli.kernels import announce_compile

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_QUICK_LOAD_VERSIONS = ((0, 68),)
_dispatcher_lock = threading.Lock()


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        announce_compile()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompileListener())


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing all of Numba's compiler, and SciPy with it.

    That is half of a small job's time. It leans on Numba's internals, so it serves only the
    versions that it was tested with; any other takes the usual way.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A function that only kernels call, and that LLVM inlines into them.

    It must not allocate: counting references to its arrays would cost atomic operations.
    """
    compiled = numba.njit(
        function, forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS
    )
    return cast(Callable[Arguments, Result], compiled)


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A function that Python calls, compiled on first use and cached on disk.

    Each set of argument types gets its own cache files, named for the helpers' source too. With
    Numba's shared index, two first runs can swap entries, and an edited helper goes unnoticed.
    """
    dispatchers: dict[Hashable, Any] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        types = tuple(map(_type_key, arguments))
        if types not in dispatchers:
            with _dispatcher_lock:
                if types not in dispatchers:
                    dispatchers[types] = _loaded(cast(FunctionType, function), types, arguments)
        return dispatchers[types](*arguments)

    return cast(Callable[Arguments, Result], call)


def _type_key(argument: object) -> Hashable:
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise TypeError("kernels take C-contiguous arrays")
        return argument.dtype.char, argument.ndim, argument.flags.writeable
    if isinstance(argument, tuple):
        return tuple(map(_type_key, argument))
    return type(argument).__name__


def _loaded(function: FunctionType, types: Hashable, arguments: tuple[Any, ...]) -> Any:
    """The kernel for these arguments. A damaged or unwritable cache costs only time."""
    identity = (types, _source_digest(function.__module__), os.environ.get("NUMBA_BOUNDSCHECK"))
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ += "_" + hashlib.sha256(repr(identity).encode()).hexdigest()[:12]
    signature = tuple(map(numba.typeof, arguments))
    for _ in range(2):
        try:
            dispatcher = numba.njit(copy, cache=True, **_OPTIONS)
        except RuntimeError:  # neither the install nor the user's cache folder is writable
            break
        if numba.version_info.short in _QUICK_LOAD_VERSIONS:
            dispatcher._cache = _QuickCache(copy)
        # A damaged file raises errors of every kind. A fault in the kernel comes again below.
        with suppress(Exception):
            dispatcher.compile(signature)
        if dispatcher.signatures:
            return dispatcher
        with suppress(OSError):
            for stale in Path(dispatcher.stats.cache_path).glob(f"*.{copy.__qualname__}-*"):
                stale.unlink()
    return numba.njit(copy, **_OPTIONS)


@cache
def _source_digest(module: str) -> str:
    """A digest of a kernel module's source and of each one that it imports from."""
    digest = hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes())
    origins = {
        str(getattr(value, "__module__", "")) for value in vars(sys.modules[module]).values()
    }
    for origin in sorted(origins - {module}):
        if origin.startswith(f"{__package__}."):
            digest.update(_source_digest(origin).encode())
    return digest.hexdigest()
