"""How a JPEG was quantised: the one kind of noise that a header states in full."""

import io
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array

BLOCK = 8
Table = tuple[int, ...]
Pair = tuple[int, int]
CELLS: dict[int, Pair] = {444: (1, 1), 422: (1, 2), 420: (2, 2), 440: (2, 1), 411: (1, 4)}
"""By the usual name of each subsampling."""
_VISIBLE = 3.0
"""The coarseness of quality 88. What finer tables lose is under two levels in a photograph."""


@cache
def standard_tables(quality: int) -> tuple[Table, Table]:
    """Those that libjpeg writes, for luma and for chroma."""
    import PIL.Image
    from PIL.JpegImagePlugin import JpegImageFile

    stream = io.BytesIO()
    PIL.Image.new("RGB", (1, 1)).save(stream, "JPEG", quality=quality)
    stream.seek(0)
    luma, chroma = JpegImageFile(stream).quantization.values()
    return tuple(luma), tuple(chroma)


@cache
def _luma_tables() -> Array:
    return np.array([standard_tables(quality)[0] for quality in range(1, 101)])


@dataclass(frozen=True)
class Quantisation:
    tables: tuple[Table, ...]
    """The 64 steps, row by row, in 8-bit levels: of Y, Cb and Cr, or else of every channel."""
    cell: Pair = (1, 1)
    """The pixels down and across that share a sample of chroma."""
    origin: Pair = (0, 0)
    """A row and a column at which blocks start. They are not 0 if the picture was cropped."""

    @classmethod
    def standard(cls, quality: int, cell: Pair = (2, 2), origin: Pair = (0, 0)) -> Self:
        luma, chroma = standard_tables(quality)
        return cls((luma, chroma, chroma), cell, origin)

    @property
    def steps(self) -> Array:
        """(tables, 8, 8)."""
        return np.array(self.tables, np.float32).reshape(-1, BLOCK, BLOCK)

    @property
    def coarseness(self) -> float:
        """The mean step of the first table's lowest frequencies."""
        return float(self.steps[0, :3, :3].mean())

    @property
    def typical_error(self) -> float:
        """In levels: about the RMS error of a detailed photograph."""
        return 1.5 * float(np.sqrt(self.coarseness))

    @property
    def is_visible(self) -> bool:
        return self.coarseness >= _VISIBLE

    @property
    def quality(self) -> int:
        """That whose standard table for luma is nearest."""
        return 1 + int(np.abs(np.log(_luma_tables() / self.tables[0])).sum(axis=1).argmin())

    @property
    def of_one_channel(self) -> "Quantisation":
        return Quantisation(self.tables[:1], origin=self.origin)

    def settings(self) -> dict[str, object]:
        """As the noise `jpeg` takes them."""
        settings: dict[str, object] = {"quality": self.quality}
        if self.tables != Quantisation.standard(self.quality).tables[: len(self.tables)]:
            count = 2 if self.tables[1:2] == self.tables[2:] else 3
            settings = {"steps": sum(self.tables[:count], ())}
        subsampling = next(name for name, cell in CELLS.items() if cell == self.cell)
        settings["subsampling"] = subsampling if len(self.tables) == 3 else 400
        if settings["subsampling"] == 420:
            del settings["subsampling"]
        return settings | ({"origin": self.origin} if any(self.origin) else {})
