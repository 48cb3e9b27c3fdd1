"""The stages that rearrange a plane's samples for the steps inside them, and put them back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.errors import ImageError
from denoise_cli.images import Image
from denoise_cli.noise.estimating.enlarged import Enlargement
from denoise_cli.noise.estimating.mosaic import mosaic_of, sites_of
from denoise_cli.pipeline.steps import Pipeline


class Layout(NamedTuple):
    enter: Callable[[Array], Array] = np.asarray
    """Serves the plane, its neighbours and a noise map alike."""
    leave: Callable[[Array], Array] = np.asarray
    is_enlarged: bool = False


def layout_of(image: Image, pipeline: Pipeline) -> Layout:
    """Repeated pixels go to their original size, and then a mosaic's sites become channels."""
    pixels, period, outer = image.colour, pipeline.period or 1, Layout()
    if pipeline.enlarged and (found := Enlargement.of(pixels)):
        outer = Layout(
            found.reduced,
            lambda result: found.enlarged(result, pixels, image.nodata, image.limits),
            is_enlarged=True,
        )
    if period == 1:
        return outer
    if (channels := np.atleast_3d(pixels).shape[2]) > 1:
        raise ImageError(f"a mosaic has one channel, not {channels}; leave out --mosaic")
    shape = outer.enter(pixels).shape
    return outer._replace(
        enter=lambda plane: sites_of(outer.enter(plane), period),
        leave=lambda sites: outer.leave(mosaic_of(sites, shape)),
    )
