"""Store a kernel's object code, and call it later without importing Numba.

That import is a quarter of a small job's time. The code is linked by llvmlite and called through
ctypes, in the convention of `numba.core.callconv`. That is internal to Numba, so `compiler.py`
stores code only for the versions that it lists.
"""

import ctypes
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib import machinery, util
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import binding

IS_SUPPORTED = sys.platform == "linux" and os.uname().machine == "x86_64"
_CHECKSUM_BYTES = 32
_RETURNED = (0, -2)
"""The statuses of a function that returns a value, and of one that returns None."""


def load(function: FunctionType, arguments: tuple[Any, ...]) -> Callable[..., None] | None:
    """The kernel, if its file is there and whole."""
    for path in _paths(function):
        with suppress(OSError):
            stored = path.read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                symbol, _, code = content.partition(b"\0")
                return linked(function, symbol.decode(), code, arguments)
    return None


def store(function: FunctionType, symbol: str, code: bytes) -> None:
    """In the first folder that takes it. A file that is cut short fails its checksum."""
    content = symbol.encode() + b"\0" + code
    for path in _paths(function):
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(hashlib.sha256(content).digest() + content)
            return


def is_linkable(symbol: str) -> bool:
    return (
        symbol.startswith("llvm.") or symbol in _allocator() or hasattr(ctypes.CDLL(None), symbol)
    )


def linked(
    function: FunctionType, symbol: str, code: bytes, example: tuple[Any, ...]
) -> Callable[..., None]:
    """The kernel, for arguments of the same types as `example`."""
    for name, address in _allocator().items():
        binding.add_symbol(name, address)
    machine = binding.Target.from_default_triple().create_target_machine()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    # The code gives a status, and first takes places for its result and its exception.
    prototype = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 2, *_c_types(example))
    native = prototype(engine.get_function_address(symbol))
    engine.detach()  # Its code must outlive any thread that still runs at exit.

    def call(*arguments: Any) -> None:
        ignored = ctypes.byref(ctypes.c_void_p())
        if native(ignored, ignored, *_c_values(arguments)) not in _RETURNED:
            from denoise_cli.kernels.compiler import uncached

            uncached(function)(*arguments)  # Numba raises the exception itself.
            raise MemoryError  # Nothing else fails once and then succeeds.

    return call


def _c_types(arguments: tuple[Any, ...]) -> Iterator[Any]:
    for each in arguments:
        if isinstance(each, np.ndarray):
            yield from [ctypes.c_ssize_t] * (5 + 2 * each.ndim)
        elif isinstance(each, tuple):
            yield from _c_types(each)
        else:
            yield np.ctypeslib.as_ctypes_type(np.asarray(each).dtype)


def _c_values(arguments: tuple[Any, ...]) -> list[Any]:
    """Tuples are spread out. An array's first two fields, its owners, are null."""
    values: list[Any] = []
    for each in arguments:
        if isinstance(each, np.ndarray):
            values += 0, 0, each.size, each.itemsize, each.ctypes.data, *each.shape, *each.strides
        elif isinstance(each, tuple):
            values += _c_values(each)
        else:
            values.append(each)
    return values


def _paths(function: FunctionType) -> list[Path]:
    name = f"{function.__qualname__}-{_platform_digest()}.code"
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(folder, name)]
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folders = Path(__file__).parent / "__pycache__", Path(users, "denoise")
    return [folder / name for folder in folders if folder.is_absolute()]


@cache
def _platform_digest() -> str:
    """Of the processor, and of the versions of Python and Numba."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    identity = processor, sys.version, (_numba_folder() / "_version.py").read_bytes()
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:12]


def _numba_folder() -> Path:
    found = util.find_spec("numba")
    assert found and found.origin
    return Path(found.origin).parent


@cache
def _allocator() -> dict[str, int]:
    """The addresses of Numba's memory functions. They are in a C module that needs no other."""
    name = "numba.core.runtime._nrt_python"
    if not (module := sys.modules.get(name)):
        found = machinery.PathFinder.find_spec(name, [str(_numba_folder() / "core/runtime")])
        assert found
        module = util.module_from_spec(found)
        module.memsys_use_cpython_allocator()  # As Numba does, if it is imported later.
        sys.modules.pop(name, None)  # Numba must still import it in the usual way.
    return {f"NRT_{key}": address for key, address in module.c_helpers.items()}
