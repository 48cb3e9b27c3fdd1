"""Samples of fewer bits than their type, packed the way TIFF, PNG, BMP and PBM all do it."""

import numpy as np

from denoise_cli.common.samples import Array


def pack_rows(rows: Array, bits: int) -> Array:
    """Bytes for 2-D unsigned `rows`: high bit first, and each row padded to a whole byte."""
    if bits == 1:
        return np.packbits(rows, axis=1)
    big_endian = np.ascontiguousarray(rows, rows.dtype.newbyteorder(">"))
    spread = np.unpackbits(big_endian.view(np.uint8), axis=1).reshape(*rows.shape, -1)
    return np.packbits(spread[..., -bits:].reshape(len(rows), -1), axis=1)
