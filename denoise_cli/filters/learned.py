"""A small trained network that corrects `bm3d`. `weights/README.md` is its card."""

from itertools import product

import numpy as np

from denoise_cli.filters.base import Family, Filter, Scene, Takes
from denoise_cli.filters.bm3d import (
    chroma_parameter,
    effort_parameter,
    merged_depth_parameter,
    strength_parameter,
)
from denoise_cli.filters.parts.refining import GRID, Draft, corrections
from denoise_cli.noise.model.spectrum import OPPONENT
from denoise_cli.samples import Array

_TILE = (512, 1024)
_MARGIN = 32
"""The network sees further, but what lies beyond moves it by a few percent of the sd at most."""
_SMALLEST_TO_SHARE = 160
_PILOT_TIME = 0.45
_PILOTS = {"fast": "fast", "balanced": "fast", "best": "best"}


class Learned(Filter):
    """Runs a quick `bm3d`, and corrects it with a trained network that is told the noise model.

    The network sees the picture in units of the noise's sd, so one set of weights serves every
    scale, curve and spectrum. Its correction is bounded at a few sd. Three channels are filtered as
    colour, and any other number as principal components. `best` starts from the best `bm3d`, and
    averages over the picture's eight flips and turns; `fast` is the same as `balanced`.
    """

    name = "learned"
    family = Family.PATCH
    use = "The best result for noise that you can state, where a trained prior is allowed."
    source = "This project"
    takes = Takes.CHANNELS
    is_global = True
    bytes_per_sample = 44

    effort: str = effort_parameter()
    strength: float = strength_parameter()
    chroma: float | None = chroma_parameter()
    depth: int = merged_depth_parameter()

    def apply(self, tile: Array, scene: Scene) -> Array:
        colour = len(tile) == 3 and self.chroma is not None
        strengths = np.array([self.strength] + [self.chroma if colour else self.strength] * 2)
        if scene.noise.is_silent or not scene.span or not strengths.any():
            return tile
        # Told too little noise, the network would see through it. So grain is mixed back instead.
        told = np.maximum(strengths, 1)
        draft = Draft.of(
            tile, scene.sharing(_PILOT_TIME), _PILOTS[self.effort], float(told[0]), float(told[1])
        )
        result = np.empty_like(tile)

        def refine(spans: tuple[tuple[int, int], tuple[int, int]]) -> None:
            own = tuple(slice(*span) for span in spans)
            wide = tuple(slice(max(start - _MARGIN, 0), end + _MARGIN) for start, end in spans)
            kept = [
                slice(a.start - b.start, a.stop - b.start) for a, b in zip(own, wide, strict=True)
            ]
            change = corrections(draft, (wide[0], wide[1]), turns=8 if self.effort == "best" else 1)
            result[:, *own] = draft.pilot[:, *own] + change[:, *kept]

        scene.workers.sharing(1 - _PILOT_TIME).steps(refine, _tiles(*tile.shape[1:]))
        np.clip(result, scene.low, scene.high, out=result)
        if strengths.min() < 1:
            grain = np.diag(1 - np.minimum(strengths, 1))
            mix = OPPONENT.T @ grain @ OPPONENT if colour else grain[0, 0] * np.eye(len(tile))
            result += np.tensordot(mix.astype(np.float32), tile - result, 1)
        return result


def _tiles(height: int, width: int) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """They start on the network's own grid, and their number is even, to suit two cores."""
    down, across = -(-height // _TILE[0]), -(-width // _TILE[1])
    down += down * across % 2 and height >= _SMALLEST_TO_SHARE

    def spans(length: int, count: int) -> list[tuple[int, int]]:
        starts = [length * index // count // GRID * GRID for index in range(count)]
        return list(zip(starts, [*starts[1:], length], strict=True))

    return list(product(spans(height, down), spans(width, across)))
