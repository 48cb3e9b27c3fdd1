"""Compiled loops on bare arrays, imported on first use.

A kernel reads padded, C-contiguous float32 arrays and fills `out`, whose rows hold at least
`LANES` samples. Importing this package alone does not import Numba.
"""

from denoise_cli.kernels.common import LANES, announce_compile, on_first_compile

__all__ = ["LANES", "announce_compile", "on_first_compile"]
