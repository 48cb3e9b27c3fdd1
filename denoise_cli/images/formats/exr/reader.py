"""Read an OpenEXR file's layers. By default the picture is the first layer of colours."""

import io
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, BinaryIO

import numpy as np
import OpenEXR

from denoise_cli.images.contents import (
    Contents,
    NoPictureError,
    Stack,
    check_plausible,
    read_exactly,
)
from denoise_cli.images.facts import Facts, Role
from denoise_cli.images.formats.exr.header import Front, read_front, read_offsets
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, Block, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.images.roles import as_chosen
from denoise_cli.images.volumes import Volume, contents_of
from denoise_cli.samples import Array

_BEST_RATIO = 100_000
_MAIN_LAYERS = ("", "rgba", "combined", "beauty", "color", "image")
"""What renderers call the finished picture."""


@dataclass(frozen=True)
class Layer:
    part: int
    channels: tuple[str, ...]
    volume: Volume


def decoded(stream: BinaryIO, front: Front) -> Any:
    stream.seek(0)
    file = OpenEXR.File(io.BytesIO(stream.read()), separate_channels=True, num_threads=0)
    if len(file.parts) != len(front.parts):  # The library leaves out a part that it cannot read.
        raise ValueError("its pixels cannot be decoded")
    return file


def _groups(names: list[str]) -> list[tuple[str, ...]]:
    """R, G and B together, or else Y, with their layer's A. Any other channel stands alone."""
    by_letter = {name[:-1] + name[-1].upper(): name for name in names}
    groups, left = [], dict.fromkeys(names)
    for prefix in sorted({name[: name.rfind(".") + 1] for name in names}):
        for letters in ("RGB", "Y"):
            is_vector = letters == "Y" and prefix + "X" in by_letter
            if all(prefix + letter in by_letter for letter in letters) and not is_vector:
                groups.append(
                    tuple(filter(None, (by_letter.get(prefix + k) for k in letters + "A")))
                )
                left = {name: None for name in left if name not in groups[-1]}
                break
    return groups + [(name,) for name in left]


def layers_in(front: Front, arrays: tuple[str, ...], file: Callable[[], Any]) -> list[Layer]:
    layers, ranks = [], []
    for number, part in enumerate(front.parts):
        if part.value(b"type").startswith(b"deep"):
            raise NoPictureError("it holds deep samples, not a picture; flatten it first")
        channels = part.channels
        for group in _groups([name for name, own in channels.items() if not own.is_subsampled]):
            prefix = group[0].rpartition(".")[0]
            name = group[0] if len(group) == 1 else prefix or "".join(group)
            owner = part.value(b"name").decode(errors="replace") * front.is_multipart
            dtype = np.result_type(*(channels[each].dtype for each in group))

            def read(_: object, number: int = number, group: tuple[str, ...] = group) -> Array:
                return np.dstack([file().parts[number].channels[each].pixels for each in group])

            volume = Volume(
                Stack(),
                (*part.shape, len(group)),
                dtype,
                read,
                space=Space.RGB if len(group) > 2 else Space.GREY,
                role=Role.LABELS if dtype.kind == "u" or "crypto" in name.lower() else Role.OTHER,
                facts=Facts(name=f"{owner}/{name}".removeprefix("/")),
                extras=(PREMULTIPLIED_ALPHA,) * (len(group) in (2, 4)),
            )
            layers.append(Layer(number, group, volume))
            is_main = prefix.rpartition(".")[2].lower() in _MAIN_LAYERS
            is_colour = len(group) > 1 or group == ("Y",)
            ranks.append((volume.role is Role.LABELS, not is_colour, not is_main, bool(prefix)))
    volumes = [layer.volume for layer in layers]
    if volumes and not min(ranks)[0]:
        main = ranks.index(min(ranks))
        volumes[main] = replace(volumes[main], role=Role.PICTURE)
    return [
        replace(layer, volume=volume)
        for layer, volume in zip(layers, as_chosen(volumes, arrays), strict=True)
    ]


def _check_whole(stream: BinaryIO, front: Front) -> None:
    """The library would print its own complaint, and allocate whatever the header claims."""
    stream.seek(min(max(read_offsets(stream)), 2**62))
    part = int.from_bytes(read_exactly(stream, 4 * front.is_multipart), "little")
    place = 16 if b"tiles" in front.parts[part].attributes else 4
    end = int.from_bytes(read_exactly(stream, place + 4)[place:], "little") + stream.tell()
    if end > (size := stream.seek(0, 2)):
        raise EOFError("it is cut short")
    samples = sum(math.prod(each.shape) * len(each.channels) for each in front.parts)
    check_plausible(samples, size, _BEST_RATIO)


def read(opened: Opened) -> Contents:
    front = read_front(opened.stream)
    layers = layers_in(front, tuple(opened.arrays), cache(lambda: decoded(opened.stream, front)))
    _check_whole(opened.stream, front)
    labels = ["OpenEXR windows and attributes"] + ["other layers"] * (len(layers) > 1)
    metadata = Metadata("exr", blocks=tuple(map(Block, labels)))
    return contents_of([layer.volume for layer in layers], metadata)
