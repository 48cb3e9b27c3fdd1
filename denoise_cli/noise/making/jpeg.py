"""JPEG's loss as a noise that `degrade` can add."""

import io

import numpy as np
from numpy.random import Generator

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array, Limits
from denoise_cli.errors import ImageError, UsageError
from denoise_cli.images.quantisation import BLOCK, CELLS, Quantisation
from denoise_cli.noise.making.kinds import Noise
from denoise_cli.noise.model import NoiseModel

_PILLOWS_SUBSAMPLING = {(1, 1): 0, (1, 2): 1, (2, 2): 2}
_LONGEST_SIDE = 65_500
_AREA = BLOCK * BLOCK


class Jpeg(Noise):
    """Codes the picture as a JPEG and decodes it, which leaves blocks, ringing and bled colour.

    Black to white becomes 256 levels, and what lies beyond is clipped. Three channels are coded as
    colour, and any other number each as grey. `degrade` cannot add subsampling 440 or 411.
    """

    name = "jpeg"
    quality: int = parameter(int, "libjpeg's scale.", default=75, low=1, high=100)
    subsampling: int = parameter(
        int, "Of chroma; 400 codes each channel as grey.", default=420, choices=(*CELLS, 400)
    )
    steps: tuple[float, ...] = parameter(
        tuple, "In place of a quality: 64 for luma, then any for chroma.", default=(), low=1
    )
    origin: tuple[float, ...] = parameter(
        tuple, "A row and a column at which blocks start.", default=(), high=31
    )

    def check(self) -> None:
        if len(self.steps) not in (0, _AREA, 2 * _AREA, 3 * _AREA):
            raise UsageError("steps needs 64, 128 or 192 numbers; join them with /")
        if len(self.origin) not in (0, 2):
            raise UsageError("origin needs a row and a column; join them with /")

    def _coding(self) -> Quantisation:
        row, column = map(round, self.origin or (0, 0))
        cell = CELLS.get(self.subsampling, (1, 1))
        coding = Quantisation.standard(self.quality, cell, (row, column))
        if self.steps:
            tables = [tuple(map(round, each)) for each in np.reshape(self.steps, (-1, _AREA))]
            coding = Quantisation((*tables, tables[-1], tables[-1])[:3], cell, coding.origin)
        return coding.of_one_channel if self.subsampling == 400 else coding

    def add(self, clean: Array, rng: Generator, limits: Limits) -> Array:
        coding, (black, white) = self._coding(), limits
        if coding.cell not in _PILLOWS_SUBSAMPLING:
            raise ImageError(f"jpeg: cannot add subsampling {self.subsampling}; use 420 or 422")
        level = (white - black) / 255 or 1
        pixels = ((clean - black) / level).round().clip(0, 255).astype(np.uint8)
        top, left = (-at % (BLOCK * n) for at, n in zip(coding.origin, coding.cell, strict=True))
        pixels = np.pad(pixels, ((top, 0), (left, 0), (0, 0)), "edge")
        if max(pixels.shape[:2]) > _LONGEST_SIDE:
            raise ImageError(f"jpeg: a side is over {_LONGEST_SIDE:,} pixels; crop the picture")
        if pixels.shape[2] == len(coding.tables) == 3:
            decoded = _recoded(pixels, coding)
        else:
            grey = coding.of_one_channel
            decoded = np.dstack([_recoded(each, grey) for each in np.moveaxis(pixels, -1, 0)])
        return black + level * decoded[top:, left:]

    def model(self) -> NoiseModel:
        return NoiseModel(jpeg=self._coding())


def _recoded(pixels: Array, coding: Quantisation) -> Array:
    import PIL.Image
    from PIL.JpegImagePlugin import JpegImageFile

    stream, tables = io.BytesIO(), [list(table) for table in coding.tables]
    subsampling = _PILLOWS_SUBSAMPLING[coding.cell]
    PIL.Image.fromarray(pixels).save(stream, "JPEG", qtables=tables, subsampling=subsampling)
    stream.seek(0)
    return np.array(JpegImageFile(stream), float)
