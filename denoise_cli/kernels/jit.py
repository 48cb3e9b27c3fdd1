"""The decorators for compiled code. They import Numba only if a kernel is not in the cache."""

import hashlib
import os
import threading
from collections.abc import Callable, Hashable
from functools import cache, cached_property, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from denoise_cli.kernels import machine_code

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_loading = threading.Lock()


class _Helper:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @cached_property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the helper in a kernel."""
        from denoise_cli.kernels.compiler import inlined_type

        return inlined_type(self.function)


def helper(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A function that only kernels call, and that LLVM inlines into them.

    It must not allocate: counting references to its arrays would cost atomic operations.
    """
    return cast(Callable[Arguments, Result], _Helper(function))


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """A function that Python calls, compiled on first use and cached on disk.

    Each set of argument types gets its own cache files, named for all the kernels' source too. With
    Numba's shared index, two first runs can swap entries, and an edited helper goes unnoticed.
    """
    compiled: dict[Hashable, Callable[..., None]] = {}

    @wraps(function)
    def call(*arguments: Any) -> None:
        types = tuple(map(_type_key, arguments))
        if types not in compiled:
            with _loading:
                if types not in compiled:
                    compiled[types] = _loaded(cast(FunctionType, function), types, arguments)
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


def _loaded(
    function: FunctionType, types: Hashable, arguments: tuple[Any, ...]
) -> Callable[..., None]:
    """The kernel for these arguments. A damaged or unwritable cache costs only time."""
    settings = sorted(each for each in os.environ.items() if each[0].startswith("NUMBA_"))
    identity = repr((function.__module__, types, _source_digest(), settings))
    copy = FunctionType(function.__code__, function.__globals__, function.__name__)
    copy.__qualname__ += "_" + hashlib.sha256(identity.encode()).hexdigest()[:12]
    if machine_code.IS_SUPPORTED and (found := machine_code.load(copy, arguments)):
        return found
    from denoise_cli.kernels.compiler import compiled

    return compiled(copy, arguments)


@cache
def _source_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()
