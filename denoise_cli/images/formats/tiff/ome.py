"""A new OME-TIFF, for the planes of a microscope's own format."""

import hashlib
import math
import uuid
from collections.abc import Iterator
from itertools import islice
from typing import Any

import tifffile

from denoise_cli.images.contents import Calibration, Target
from denoise_cli.images.image import Image
from denoise_cli.images.volumes import peeked

_CLASSIC_BYTES = 2**31


def write(planes: Iterator[Image], target: Target) -> None:
    size = sum(header.samples * 8 for header in target.headers)
    level = 1 if target.encoding.compression is None else target.encoding.compression
    coding: dict[str, Any] = (
        {"compression": "zlib", "compressionargs": {"level": level}} if level else {}
    )
    with tifffile.TiffWriter(target.stream, bigtiff=size > _CLASSIC_BYTES, ome=True) as file:
        for stack in target.stack.series:
            first, own = peeked(islice(planes, math.prod(stack.shape)))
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
