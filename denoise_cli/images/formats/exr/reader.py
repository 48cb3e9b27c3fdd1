"""Read an OpenEXR file's layers, and the smaller levels of those that are filtered."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import OpenEXR

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Contents, NoPictureError, Stack, check_plausible
from denoise_cli.images.facts import Facts, Role
from denoise_cli.images.formats.exr import chroma, chunks
from denoise_cli.images.formats.exr.chunks import FULL_SIZE, Level
from denoise_cli.images.formats.exr.header import read_front, unsupported
from denoise_cli.images.formats.exr.layers import (
    LUMINANCE_AND_CHROMA,
    Layer,
    layers_in,
    pictures_among,
)
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, Block, Metadata, Space
from denoise_cli.images.opened import Opened
from denoise_cli.images.roles import as_chosen
from denoise_cli.images.volumes import Volume, contents_of

_BEST_RATIO = 100_000
_NO_TILE_MODE = 3


class Plane(NamedTuple):
    layer: Layer
    level: Level
    volume: Volume


class ExrFile:
    def __init__(self, stream: BinaryIO) -> None:
        self.front = read_front(stream)
        self.parts = self.front.parts
        if all(part.is_deep for part in self.parts):
            raise NoPictureError("deep OpenEXR is not supported; flatten it first")
        for part in self.parts:
            if (method := part.value(b"compression")[0]) >= OpenEXR.NUM_COMPRESSION_METHODS.value:
                raise unsupported(f"compression {method}")
            if part.is_tiled and (mode := part.value(b"tiles")[8] % 16) >= _NO_TILE_MODE:
                raise unsupported(f"level mode {mode}")
        # The library would print its own complaint, and allocate whatever the header claims.
        self.chunks = chunks.read_chunks(stream, self.front)
        samples = sum(math.prod(each.shape) * len(each.channels) for each in self.parts)
        check_plausible(samples, stream.seek(0, 2), _BEST_RATIO)
        parts, own = self.parts, self.chunks
        self.decoded = lru_cache(1)(lambda at, level: chunks.decoded(parts[at], own[at], level))

    def planes(self, arrays: Sequence[str]) -> list[Plane]:
        """By part and then by level, so that each is decoded once."""
        layers = layers_in(self.front)
        pictures = [] if arrays else pictures_among(layers)
        roles = [Role.LABELS if each.is_labels else Role.OTHER for each in layers]
        volumes = [
            self._volume(layer, FULL_SIZE, Role.PICTURE if layer in pictures else role)
            for layer, role in zip(layers, roles, strict=True)
        ]
        planes = []
        for layer, volume in zip(layers, as_chosen(volumes, arrays), strict=True):
            planes.append(Plane(layer, FULL_SIZE, volume))
            if volume.role.is_filtered:
                for level in chunks.levels_of(self.chunks[layer.part])[1:]:
                    planes.append(Plane(layer, level, self._volume(layer, level, Role.PREVIEW)))
        return sorted(planes, key=lambda plane: (plane.layer.part, plane.level))

    def _volume(self, layer: Layer, level: Level, role: Role) -> Volume:
        part = self.parts[layer.part]
        channels = [part.channels[name] for name in layer.channels]
        (height, width), (down, across) = chunks.shape_at(part, level), channels[0].steps
        has_chroma = layer.colours == LUMINANCE_AND_CHROMA

        def read(_: object) -> Array:
            samples = samples_of(layer, self.decoded(layer.part, level))
            if has_chroma:
                weights = chroma.luminance_weights(part)
                samples[:3] = [chroma.to_rgb(samples[0], samples[1:3], weights)]
            return np.dstack(samples)

        volume = Volume(
            Stack(),
            (height // down, width // across, len(channels)),
            np.result_type(*(each.dtype for each in channels)),
            read,
            space=Space.RGB if len(layer.colours) == 3 else Space.GREY,
            role=role,
            facts=Facts(name=layer.name),
            extras=(PREMULTIPLIED_ALPHA,) if layer.has_alpha else (),
        )
        # As halves, the colours would not give their luminance and chroma back.
        return replace(volume, dtype=np.result_type(volume.dtype, "f4")) if has_chroma else volume


def samples_of(layer: Layer, decoded: Any) -> list[Array]:
    return [decoded.parts[0].channels[name].pixels for name in layer.channels]


def read(opened: Opened) -> Contents:
    file = ExrFile(opened.stream)
    volumes = [plane.volume for plane in file.planes(opened.arrays)]
    blocks, remarks = [Block("OpenEXR windows and attributes")], []
    if any(b"chromaticities" in part.attributes for part in file.parts):
        blocks.append(Block("chromaticities"))
    if len({volume.role.is_filtered for volume in volumes}) > 1:
        blocks.append(Block("other layers"))
    if any(part.is_deep for part in file.parts):
        blocks.append(Block("deep parts"))
        remarks.append("its deep parts are not filtered")
    return contents_of(volumes, Metadata("exr", blocks=tuple(blocks)), *remarks)
