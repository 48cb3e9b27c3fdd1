"""A new OME-TIFF, for the planes of a microscope's own format."""

import base64
import hashlib
import math
import re
import uuid
from collections.abc import Iterator
from itertools import islice
from typing import Any

import tifffile

from denoise_cli.images.contents import Calibration, Target, UnsupportedError
from denoise_cli.images.image import Image
from denoise_cli.images.microscope import SETTINGS
from denoise_cli.images.volumes import listed_names, peeked

_CLASSIC_BYTES = 2**31
_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
_MOST_RECORD_BYTES = 1 << 26
"""Of all records together, since every reader of the file has to parse them."""
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write(planes: Iterator[Image], target: Target) -> None:
    size = sum(header.samples * 8 for header in target.headers)
    level = 1 if target.encoding.compression is None else target.encoding.compression
    coding: dict[str, Any] = (
        {"compression": "zlib", "compressionargs": {"level": level}} if level else {}
    )
    annotations = _annotations(target)
    with tifffile.TiffWriter(target.stream, bigtiff=size > _CLASSIC_BYTES, ome=True) as file:
        for stack in target.stack.series:
            first, own = peeked(islice(planes, math.prod(stack.shape)))
            if first.pixels.dtype.name not in _TYPES:
                raise UnsupportedError(
                    f"{first.pixels.dtype} samples are not supported in OME-TIFF; "
                    "add --dtype float64"
                )
            calibration, shape = stack.calibration or Calibration(), first.pixels.shape
            count = stack.shape[stack.axes.index("C")] if "C" in stack.axes else 1
            facts: dict[str, Any] = {
                "TimeIncrement" if axis == "T" else f"PhysicalSize{axis}": step
                for axis, step in calibration.steps
                if axis in ("X", "Y", "Z", "T")
            }
            if len(calibration.channels) == count:
                facts["Channel"] = {"Name": list(calibration.channels)}
            # The usual UUID is random, and the same input must give the same bytes.
            digest = hashlib.sha256(first.pixels.tobytes() + target.history.encode()).digest()
            facts |= {
                "UUID": str(uuid.UUID(bytes=digest[:16], version=4)),
                "Name": calibration.name,
                "MapAnnotation": annotations,
            }
            file.write(
                (image.pixels for image in own),
                shape=stack.shape + shape,
                dtype=first.pixels.dtype,
                photometric="rgb" if len(shape) == 3 else "minisblack",
                metadata={"axes": stack.axes + "YXS"[: len(shape)], **facts},
                maxworkers=1,
                **coding,
            )
            annotations = []  # They describe the whole file, so its first image has them.
    if target.source:
        target.undrop(SETTINGS.label)


def _annotations(target: Target) -> list[dict[str, Any]]:
    """The input's records by name: one map of those that are text, and one of the rest."""
    if not target.source:
        return []
    format, room = target.source.format, _MOST_RECORD_BYTES
    maps: dict[str, dict[str, str]] = {"text": {}, "base64": {}}
    too_large = []
    for record in format.codec.records(target.source):
        if record.size > room:
            too_large.append(record.name)
            continue
        room -= record.size
        name, value = _NOT_XML.sub("?", record.name), record.read()
        if isinstance(value, str) and not _NOT_XML.search(value):
            maps["text"][name] = value
        else:
            data = value.encode(errors="surrogatepass") if isinstance(value, str) else value
            maps["base64"][name] = base64.b64encode(data).decode()
    target.drop(listed_names(too_large))
    return [
        {"Namespace": f"denoise/{format.name}/{coding}", "Value": values}
        for coding, values in maps.items()
        if values
    ]
