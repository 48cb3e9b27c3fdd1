"""Write OpenEXR: new chunks behind the original's own header, or a plain file from any floats."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import OpenEXR

from denoise_cli.images.contents import Target
from denoise_cli.images.formats.exr.header import Part, read_front, read_offsets
from denoise_cli.images.formats.exr.reader import decoded, layers_in
from denoise_cli.images.image import ALPHA, Image
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import planes_for, written_volumes

_LOSSY = ("PXR24", "B44", "DWA", "LJ2K")
_LAYOUT = ("compression", "dataWindow", "displayWindow", "lineOrder", "name", "tiles", "type")
_CODING = (b"compression", b"tiles", b"chunkCount")


def write(planes: Iterator[Image], target: Target) -> None:
    if target.source and target.source.format.name == "exr":
        _write_like(target.source, planes, target)
        return
    (image,) = planes
    layers = np.moveaxis(np.atleast_3d(image.pixels), -1, 0).copy()
    if image.extras == (ALPHA,):
        layers[:-1] *= layers[-1]
    names = ("Y", "YA", "RGB", "RGBA")[len(layers) - 1]
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, dict(zip(names, layers, strict=True)), num_threads=0).write(target.stream)


def _write_like(original: Opened, planes: Iterator[Image], target: Target) -> None:
    front = read_front(original.stream)
    file = decoded(original.stream, front)
    layers = layers_in(front, tuple(original.arrays), lambda: file)
    written = written_volumes([layer.volume for layer in layers])
    for layer in (layer for layer in layers if layer.volume in written):
        (pixels,) = map(np.atleast_3d, planes_for(layer.volume, planes))
        for at, name in enumerate(layer.channels):
            file.parts[layer.part].channels[name].pixels[...] = pixels[..., at]
    parts = [OpenEXR.Part(_layout(each.header, target), each.channels) for each in file.parts]
    coded = io.BytesIO()
    OpenEXR.File(parts, num_threads=0).write(coded)
    theirs, old_size = read_front(coded), coded.tell()
    pairs = zip(front.parts, theirs.parts, strict=True)
    new = replace(front, parts=[_coded_as(*pair) for pair in pairs]).packed()
    offsets = [offset + len(new) - old_size for offset in read_offsets(coded)]
    target.stream.write(new + struct.pack(f"<{len(offsets)}Q", *offsets) + coded.read())


def _layout(header: dict[str, Any], target: Target) -> dict[str, Any]:
    layout = {key: header[key] for key in _LAYOUT if key in header}
    if (method := layout["compression"].name.partition("_")[0]).startswith(_LOSSY):
        layout["compression"] = OpenEXR.ZIP_COMPRESSION
        target.warn(f"it is written with ZIP, since {method} would change every channel again")
    if "tiles" in layout and layout["tiles"].mode != OpenEXR.ONE_LEVEL:
        layout["tiles"].mode = OpenEXR.ONE_LEVEL
        target.drop("mipmaps")
    return layout


def _coded_as(part: Part, other: Part) -> Part:
    changed = {key: other.attributes.get(key) for key in _CODING if key in part.attributes}
    return Part({key: own for key, own in (part.attributes | changed).items() if own})
