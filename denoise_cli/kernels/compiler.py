"""Compile a kernel with Numba, in this project's settings, and put it in a cache."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numba
from llvmlite import binding
from numba.core import event

from denoise_cli.kernels import announce_compile, machine_code
from denoise_cli.kernels.lowering import define_new_instructions

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
TESTED_VERSIONS = {(0, 68)}
"""Of Numba, with `machine_code.py`. Any other uses Numba's own cache, which is slower to load."""
_inlined: list[Any] = []
"""Keeps each helper's dispatcher alive, since its type holds it only weakly."""


class _CompileListener(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        announce_compile()

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompileListener())


def inlined_type(function: Callable[..., Any]) -> Any:
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    _inlined.append(numba.njit(function, **options, **_OPTIONS))
    return numba.typeof(_inlined[-1])


def compiled(function: FunctionType, arguments: tuple[Any, ...]) -> Callable[..., None]:
    define_new_instructions()
    signature = tuple(map(numba.typeof, arguments))
    if machine_code.IS_SUPPORTED and numba.version_info.short in TESTED_VERSIONS:
        symbol, code, needed = _object_code(function, signature)
        if all(map(machine_code.is_linkable, needed)):
            machine_code.store(function, symbol, code)
            return machine_code.linked(function, symbol, code, arguments)
    return _in_numbas_cache(function, signature)


def uncached(function: FunctionType, **options: Any) -> Any:
    define_new_instructions()
    return numba.njit(function, **options, **_OPTIONS)


def _object_code(
    function: FunctionType, signature: tuple[Any, ...]
) -> tuple[str, bytes, list[str]]:
    """The function's symbol, its object file, and the symbols that it needs from outside."""
    dispatcher = numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)
    dispatcher.compile(signature)
    result = dispatcher.overloads[signature]
    module = binding.parse_assembly(dispatcher.inspect_llvm(signature))
    outside = [
        each.name for each in (*module.functions, *module.global_variables) if each.is_declaration
    ]
    code = result.library.serialize_using_object_code()[2][0]
    return result.fndesc.llvm_func_name, code, outside


def _in_numbas_cache(function: FunctionType, signature: tuple[Any, ...]) -> Callable[..., None]:
    for _ in range(2):
        try:
            dispatcher = numba.njit(function, cache=True, **_OPTIONS)
        except RuntimeError:  # neither the install nor the user's cache folder is writable
            break
        # A damaged file raises errors of every kind. A fault in the kernel comes again below.
        with suppress(Exception):
            dispatcher.compile(signature)
        if dispatcher.signatures:
            return cast(Callable[..., None], dispatcher)
        with suppress(OSError):
            for stale in Path(dispatcher.stats.cache_path).glob(f"*.{function.__qualname__}-*"):
                stale.unlink()
    return cast(Callable[..., None], uncached(function))
