"""Remove what JPEG's quantisation added."""

from dataclasses import replace

import numpy as np

from denoise_cli.common.declaration import parameter
from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Chained, Context, Family, Levels, TileFilter
from denoise_cli.filters.bm3d import BM3D, effort_parameter
from denoise_cli.filters.parts.jpeg_inputs import jpeg_inputs
from denoise_cli.filters.parts.regions import Region
from denoise_cli.filters.parts.unet import LEAST_SIDE, REACH, predicted_error
from denoise_cli.images.quantisation import BLOCK, Quantisation
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.model import jpeg_blocks
from denoise_cli.noise.model.stabilise import sample_of

_ROOM = {True: 0.45, False: 0.25}
"""In steps: how far a coefficient may move, by whether the network moved it. The truth is within
0.5, and rounding the result to whole levels needs some of that."""
_ROUNDED = 1.0
"""In levels: the most that the decoder's rounding moves a coefficient."""
_BM3D_SD = 2.2
"""Of the coding's typical error. It smooths too much, and the constraint gives the detail back."""


class Deblock(Chained):
    """Removes a JPEG's blocks, ringing and bled colour, and stays consistent with the file.

    A trained network predicts the error from the picture, its grid of blocks and its quantisation
    tables. Each DCT coefficient is then put back within half a step of the stored one, so the
    result is a picture that the same file could have been made from. The tables come from `-n
    jpeg`, from the header, or from the pixels of a picture that was once a JPEG. A picture with
    none is left as it is. `best` averages over the picture's eight flips and turns.
    """

    name = "deblock"
    family = Family.COMPRESSION
    use = "JPEG files, and pictures that were saved as one."
    source = "This project; the constraint is from Zakhor 1992"
    overlap = REACH

    effort: str = effort_parameter()
    strength: float = parameter(float, "The share of the change that is made.", default=1.0, high=1)
    learned: bool = parameter(bool, "If false, bm3d takes the network's place.", default=True)

    def working_memory(self) -> int:
        return self.bytes_per_sample if self.learned else 8 + BM3D.bytes_per_sample

    def preparing_share(self) -> float:
        return 0.0 if self.learned else 0.9

    def prepared(self, planes: Array, context: Context) -> TileFilter:
        if not (coding := context.noise.jpeg):
            return lambda decoded, field, region: decoded.copy()
        is_colour = len(planes) == len(coding.tables) == 3
        coding = coding if is_colour else coding.of_one_channel
        groups = [np.s_[:]] if is_colour else [np.s_[at : at + 1] for at in range(len(planes))]
        sample, zero = sample_of(planes).reshape(len(planes), -1), np.float32(context.levels.zero)
        # Grey stays grey, even if it was coded as colour.
        is_grey = not (is_colour and np.ptp(sample, axis=0).any())
        step = context.levels.step
        level = np.float32(step * jpeg_blocks.level_of((sample - zero) / step))
        smooth = None if self.learned else self._smoothed((planes - zero) / level, coding, context)

        def change_of(given: Array, guess: Array | None) -> Array:
            change = self._predicted(given, coding, context) if guess is None else guess - given
            change = change.mean(axis=0, keepdims=True) if is_grey else change
            change = change + _correction(given, change, coding, _ROOM[self.learned])
            # The decoder clipped too, so nothing is taken further out of range.
            return np.asarray(change.clip(np.minimum(-given, 0), np.maximum(255 - given, 0)))

        def filter_tile(decoded: Array, field: Array | None, region: Region) -> Array:
            margins = [(0, 0), *_to_whole_blocks(decoded.shape[1:], region, coding)]
            given = np.pad((decoded - zero) / level, margins, "edge")
            guess = None if smooth is None else np.pad(smooth[:, *region], margins, "edge")
            changes = [change_of(given[at], guess if guess is None else guess[at]) for at in groups]
            top, left, (height, width) = margins[1][0], margins[2][0], decoded.shape[1:]
            change = np.concatenate(changes)[:, top : top + height, left : left + width]
            return np.asarray(decoded + self.strength * level * change)

        return filter_tile

    def _predicted(self, given: Array, coding: Quantisation, context: Context) -> Array:
        threads, turns = context.workers.threads_for_one, 8 if self.effort == "best" else 1
        error = predicted_error("jpeg", jpeg_inputs(given, coding), threads, turns)
        return error * np.float32(-coding.typical_error)

    def _smoothed(self, planes: Array, coding: Quantisation, context: Context) -> Array:
        noise, planes = NoiseModel((_BM3D_SD * coding.typical_error) ** 2), planes.astype("f4")
        own = replace(context, noise=noise, levels=Levels(0, 255), sd_factors=None)
        return BM3D(effort="fast" if self.effort == "fast" else "balanced").apply(planes, own)


def _to_whole_blocks(
    shape: tuple[int, ...], region: Region, coding: Quantisation
) -> list[tuple[int, int]]:
    """The pixels to add before and after a tile, along each axis."""
    margins = []
    for length, span, origin, size in zip(shape, region, coding.origin, coding.cell, strict=True):
        before = (span.start - origin) % (BLOCK * size)
        margins.append(
            (before, max(-(before + length) % (BLOCK * size), LEAST_SIDE - before - length))
        )
    return margins


def _correction(given: Array, change: Array, coding: Quantisation, room: float) -> Array:
    """The least that brings each coefficient within `room` steps of the stored one."""
    wanted = jpeg_blocks.components(given + change, coding.cell)
    stored, corrections = jpeg_blocks.stored_components(given, coding.cell), []
    for new, old, steps in zip(wanted, stored, coding.steps[:, :, None], strict=True):
        read = jpeg_blocks.coefficients(old)
        # One that lies far from every multiple was clipped in decoding, and so toward the truth.
        anchors = read + ((read / steps).round() * steps - read).clip(-_ROUNDED, _ROUNDED)
        moves = jpeg_blocks.coefficients(new) - anchors
        corrections.append(jpeg_blocks.samples(moves.clip(-room * steps, room * steps) - moves))
    return jpeg_blocks.as_pixels(corrections, coding.cell)
