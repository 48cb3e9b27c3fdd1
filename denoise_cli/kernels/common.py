"""What callers need to know of the kernels before Numba is loaded."""

from collections.abc import Callable

LANES = 16
"""The samples in one vector. LLVM splits it to fit narrower registers."""

_compile_callbacks: list[Callable[[], object]] = []


def on_first_compile(callback: Callable[[], object]) -> None:
    """Call `callback` once, when a kernel is missing from the cache and must be compiled."""
    _compile_callbacks[:] = [callback]


def announce_compile() -> None:
    while _compile_callbacks:
        _compile_callbacks.pop()()
