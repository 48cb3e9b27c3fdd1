"""A video's frames as the planes of a stack."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Contents, Header, Stack
from denoise_cli.images.formats.video import pixels
from denoise_cli.images.formats.video.frames import Frames, check_length, opened_video
from denoise_cli.images.image import Block, Image, Metadata, unless_srgb
from denoise_cli.images.opened import Opened

_LABELS = {"audio": "sound", "subtitle": "subtitles", "video": "other pictures"}


@dataclass(frozen=True)
class Storage:
    frame: Any
    """In a planar format, with its time."""
    pixels: Array
    """As they were read."""


def read(opened: Opened) -> Contents:
    check_length(opened.stream, opened.size)
    frames = Frames.of(opened.path)
    if not frames.times:
        raise ValueError("no frame can be decoded")
    (first,) = frames.decoded([0])
    name, depth = pixels.planar_name(first.format), pixels.depth_of(first.format)
    with opened_video(opened.path) as (file, stream):
        tick, others = stream.time_base, [each for each in file.streams if each is not stream]
        labels = ["frame timing", *(_LABELS.get(each.type, "other streams") for each in others)]
    labels += ["rotation"] * bool(first.rotation) + ["alpha"] * name.startswith(("yuva", "gbra"))
    metadata = Metadata(
        "video",
        blocks=tuple(map(Block, labels)),
        code_points=unless_srgb(int(first.color_primaries), int(first.color_trc)),
        is_studio_range=pixels.is_studio_range(first.reformat(format=name)),
    )

    def decode(indices: Sequence[int]) -> Iterator[Image]:
        for index, frame in zip(indices, frames.decoded(indices), strict=False):
            planar = frame.reformat(format=name)
            planar.pts, planar.time_base = frames.times[index], tick
            if following := frames.times[index + 1 : index + 2]:
                planar.duration = following[0] - planar.pts
            own = pixels.pixels_of(planar)
            image = Image.from_array(own, replace(metadata, storage=Storage(planar, own)))
            white = 2**depth - 1 if depth % 8 else None
            yield replace(image, white=white, duration=Fraction(planar.duration * tick) or None)

    header = Header(first.height, first.width, 1 if name.startswith("gray") else 3, -(-depth // 8))
    count = len(frames.times)
    return Contents([header] * count, decode, Stack((count,), "T", is_video=True))
