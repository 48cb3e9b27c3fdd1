"""Write OpenEXR: new chunks behind the original's own header, or a plain file from any floats."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import OpenEXR

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Target
from denoise_cli.images.formats.exr import chroma, chunks
from denoise_cli.images.formats.exr.header import Part
from denoise_cli.images.formats.exr.layers import LUMINANCE_AND_CHROMA
from denoise_cli.images.formats.exr.reader import ExrFile, Plane, samples_of
from denoise_cli.images.image import ALPHA, Image
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import planes_for, written_volumes

_LOSSY = ("PXR24", "B44", "DWA", "LJ2K")


def write(planes: Iterator[Image], target: Target) -> None:
    if target.source and target.source.format.name == "exr":
        _write_like(target.source, planes, target)
        return
    (image,) = planes
    target.drop(*(block.label for block in image.metadata.blocks))
    layers = np.moveaxis(np.atleast_3d(image.pixels), -1, 0).copy()
    if image.extras == (ALPHA,):
        layers[:-1] *= layers[-1]
    names = ("Y", "YA", "RGB", "RGBA")[len(layers) - 1]
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, dict(zip(names, layers, strict=True)), num_threads=0).write(target.stream)


def _write_like(original: Opened, images: Iterator[Image], target: Target) -> None:
    file = ExrFile(original.stream)
    planes = file.planes(original.arrays)
    written = written_volumes([plane.volume for plane in planes])
    planes = [plane for plane in planes if plane.volume in written]
    parts, coded = list(file.parts), list(file.chunks)
    for number in sorted({plane.layer.part for plane in planes}):
        part, coded[number] = parts[number], []
        method = _lossless(OpenEXR.Compression(part.value(b"compression")[0]), target)
        for level in chunks.levels_of(file.chunks[number]):
            decoded = file.decoded(number, level)
            for plane in planes:
                if (plane.layer.part, plane.level) == (number, level):
                    (pixels,) = planes_for(plane.volume, images)
                    _store(np.atleast_3d(pixels), plane, part, decoded)
            coded[number] += chunks.encoded(decoded, method, level)
        count = struct.pack("<i", len(coded[number]))
        parts[number] = part.with_values(
            {b"compression": bytes([method.value]), b"chunkCount": count}
        )
    chunks.write_file(replace(file.front, parts=parts), coded, target.stream)


def _store(pixels: Array, plane: Plane, part: Part, decoded: Any) -> None:
    samples, done = samples_of(plane.layer, decoded), 0
    if plane.layer.colours == LUMINANCE_AND_CHROMA:
        chroma.store(pixels[..., :3], samples[0], samples[1:3], chroma.luminance_weights(part))
        done = 3
    for at in range(done, len(samples)):
        samples[at][...] = pixels[..., at]


def _lossless(method: Any, target: Target) -> Any:
    if not (name := method.name.partition("_")[0]).startswith(_LOSSY):
        return method
    target.warn(f"it is written with ZIP, since {name} would change every channel again")
    return OpenEXR.ZIP_COMPRESSION
