"""One noise model for all the planes of a channel, so that a stack does not flicker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from denoise_cli.images import Image, ImageFile, Role
from denoise_cli.noise import NoiseModel, estimate_model

MOST_PLANES = 8
_MOST_SAMPLES = 1 << 25


@dataclass(frozen=True)
class Channel:
    """Planes that share their noise: one channel of one series, at one size."""

    series: int
    channel: int
    planes: tuple[int, ...]
    role: Role = Role.PICTURE


def channels_of(file: ImageFile) -> list[Channel]:
    groups: dict[object, list[int]] = {}
    for index, header in enumerate(file.headers):
        if header.role is not Role.MASK:
            groups.setdefault(header, []).append(index)
    firsts = ((file.headers[planes[0]], tuple(planes)) for planes in groups.values())
    return [Channel(first.series, first.channel, planes, first.role) for first, planes in firsts]


def estimate_images(
    images: Sequence[Image], nodata: float | None = None, mosaic: bool | None = None
) -> NoiseModel:
    """The noise of what can be seen. `nodata` stands in for the images' own."""
    planes = [
        image.colour
        if (hidden := image.hidden) is None
        else np.where(hidden[..., None], np.float32(np.nan), np.atleast_3d(image.colour))
        for image in images
    ]
    return estimate_model(planes, images[0].nodata if nodata is None else nodata, mosaic)


def estimate_channel(
    file: ImageFile,
    channel: Channel,
    prepare: Callable[[Image], Image] = lambda image: image,
    nodata: float | None = None,
    mosaic: bool | None = None,
) -> NoiseModel:
    """The noise pooled over a few evenly spaced planes: fewer, the larger they are."""
    room = max(_MOST_SAMPLES // file.headers[channel.planes[0]].samples, 1)
    count = min(MOST_PLANES, len(channel.planes), room)
    middles = (np.arange(count) + 0.5) * len(channel.planes) / count
    images = list(map(prepare, file.planes([channel.planes[int(place)] for place in middles])))
    return estimate_images(images, nodata, mosaic)


def estimate_file(
    file: ImageFile, nodata: float | None = None, mosaic: bool | None = None
) -> list[tuple[Channel, NoiseModel]]:
    """The noise of each channel of the file's pictures; a plain image has one such channel."""
    pictures = set(file.pictures)
    channels = [each for each in channels_of(file) if each.planes[0] in pictures]
    return [
        (channel, estimate_channel(file, channel, nodata=nodata, mosaic=mosaic))
        for channel in channels
    ]
