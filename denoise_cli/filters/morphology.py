"""Grey-level morphology with a flat window."""

from collections.abc import Sequence
from typing import ClassVar

from denoise_cli.common.samples import Array
from denoise_cli.filters.base import Context, Family, Filter
from denoise_cli.filters.parts import windows
from denoise_cli.filters.rank import Shaped


class Morphological(Shaped):
    family = Family.MORPHOLOGY
    source = "The lecture"
    sequence: ClassVar[tuple[type["Morphological"], ...]] = ()

    def stages(self) -> Sequence[Filter]:
        return [stage(window=self.window, shape=self.shape) for stage in self.sequence] or [self]


class Erode(Morphological):
    """The darkest value of the window."""

    name = "erode"
    use = "Shrinks bright features and removes bright specks."

    def apply(self, tile: Array, context: Context) -> Array:
        return windows.extreme(tile, self.window, self.shape, greatest=False)


class Dilate(Morphological):
    """The brightest value of the window."""

    name = "dilate"
    use = "Grows bright features and removes dark specks."

    def apply(self, tile: Array, context: Context) -> Array:
        return windows.extreme(tile, self.window, self.shape, greatest=True)


class Open(Morphological):
    """Erodes, then dilates."""

    name = "open"
    use = "Salt noise and hot pixels; larger features keep their size."
    sequence = (Erode, Dilate)


class Close(Morphological):
    """Dilates, then erodes."""

    name = "close"
    use = "Pepper noise and dust; larger features keep their size."
    sequence = (Dilate, Erode)


class OpenClose(Morphological):
    """The opening of the closing, as the lecture defines it: dark specks go first."""

    name = "open-close"
    use = "Sparse impulses of both signs, mostly dark."
    sequence = Close.sequence + Open.sequence


class CloseOpen(Morphological):
    """The closing of the opening: bright specks go first."""

    name = "close-open"
    use = "Sparse impulses of both signs, mostly bright."
    sequence = Open.sequence + Close.sequence
