"""The decorators that compile code with Numba, and keep it in Numba's cache."""

import hashlib
import os
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.core import event
from numba.extending import register_jitable

from denoise_cli.kernels import announce_compile

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_loading = threading.Lock()


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        announce_compile()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompileListener())


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A function that only kernels call, and that LLVM inlines into them."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """A function that Python calls, compiled on first use and cached on disk."""
    compiled: dict[Hashable, Callable[..., None]] = {}

    @wraps(function)
    def call(*arguments: Any) -> None:
        types = tuple(map(_type_key, arguments))
        if types not in compiled:
            with _loading:
                if types not in compiled:
                    own = _named_for(cast(FunctionType, function), types)
                    compiled[types] = _compiled(own, tuple(map(numba.typeof, arguments)))
        compiled[types](*arguments)

    return cast(Callable[Arguments, None], call)


def _type_key(argument: object) -> Hashable:
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous:
            raise TypeError("kernels take C-contiguous arrays")
        return argument.dtype, argument.ndim, argument.flags.writeable
    if isinstance(argument, tuple):
        return tuple(map(_type_key, argument))
    return type(argument).__name__


def _named_for(function: FunctionType, types: Hashable) -> FunctionType:
    """A copy whose name, and so whose cache files, stand for one compiled version alone.

    Under one name, two first runs can swap entries, and Numba overlooks an edit to a helper.
    """
    settings = sorted(each for each in os.environ.items() if each[0].startswith("NUMBA_"))
    identity = repr((types, settings, _processor(), _source_digest()))
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ += "_" + hashlib.sha256(identity.encode()).hexdigest()[:12]
    return copy


def _compiled(function: FunctionType, signature: tuple[Any, ...]) -> Callable[..., None]:
    """A cache that is damaged or cannot be written costs only time."""
    # Such a cache raises errors of every kind. A fault in the kernel comes again without it.
    with suppress(Exception):
        cached = numba.njit(function, cache=True, **_OPTIONS)
        with suppress(Exception):
            cached.compile(signature)
        if not cached.signatures:
            cached.recompile()  # This forgets the damaged files.
            cached.compile(signature)
        return cast(Callable[..., None], cached)
    return cast(Callable[..., None], numba.njit(function, **_OPTIONS))


@cache
def _processor() -> str:
    """Machines of several kinds may share one home folder, and so one cache."""
    with suppress(RuntimeError):  # LLVM cannot list every processor's features.
        return str(binding.get_host_cpu_features().flatten())
    return str(binding.get_host_cpu_name())


@cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()
