"""The descriptions that give a stack its axes. They are edited as bytes, so that "µm" survives."""

import json
import re
from html import escape
from typing import Any
from xml.etree import ElementTree

import numpy as np

from denoise_cli.images.volumes import thickness_of

_OME_TYPES = {"float32": "float", "float64": "double"}
_OME_TYPES |= {"complex64": "complex", "complex128": "double-complex"}


def kind(description: bytes) -> str | None:
    if description.startswith((b"ImageJ=", b"SCIFIO=")):
        return "ImageJ"
    if re.search(rb"</(\w+:)?OME>\s*$", description[-64:]):
        return "OME"
    return "shape" if description.startswith(b'{"shape":') else None


def label(description: bytes) -> str:
    """What to call the description when it is dropped; nothing if it held only a shape."""
    found = kind(description)
    if found is None or re.fullmatch(rb'\{"shape": \[[\d, ]*\](, "axes": "\w*")?\}', description):
        return ""
    return "TIFF description" if found == "shape" else f"{found} description"


def shaped(shape: tuple[int, ...], axes: str = "") -> bytes:
    """The description from which tifffile restores an array's shape."""
    return json.dumps({"shape": shape} | ({"axes": axes} if axes else {})).encode()


def with_channels(description: bytes, channels: int) -> bytes:
    """The description of a page whose palette has been expanded."""
    if kind(description) != "shape":
        return description
    fields = json.loads(description)
    fields["shape"].append(channels)
    if "axes" in fields:
        fields["axes"] += "S"
    return json.dumps(fields).encode()


def retyped(description: bytes, dtype: np.dtype[Any], rescaled: bool) -> bytes:
    if kind(description) == "ImageJ" and rescaled:
        return re.sub(rb"(?m)^(min|max|cf|c\d)=.*\n?", b"", description)
    if kind(description) != "OME":
        return description
    name = _OME_TYPES.get(dtype.name, dtype.name).encode()

    def retype(pixels: re.Match[bytes]) -> bytes:
        element = re.sub(rb"""\sSignificantBits=["']\d+["']""", b"", pixels[0])
        return re.sub(rb"""(\s(?:Pixel)?Type=["'])\w+""", rb"\g<1>" + name, element)

    return re.sub(rb"<(?:\w+:)?Pixels\s[^>]*>", retype, description)


def renamed(description: bytes, name: str) -> bytes:
    """OME names the file that holds each plane. Left alone, that would be the noisy original."""
    own = re.search(rb"""<(?:\w+:)?OME\s[^>]*\bUUID=["']([^"']+)""", description)
    if kind(description) != "OME" or own is None:
        return description
    quoted = escape(name).encode(errors="replace")
    reference = rb"""FileName=(?:"[^"]*"|'[^']*')(?=\s*>\s*%b)""" % re.escape(own[1])
    return re.sub(reference, lambda _: b'FileName="%b"' % quoted, description)


def names_other_files(ome: str, name: str) -> bool:
    """Whether some of the planes in an OME description lie outside the file `name`."""
    try:
        root = ElementTree.fromstring(ome)
    except ElementTree.ParseError:
        return False
    links = root.findall(".//{*}TiffData/{*}UUID")
    by_name = (link.text for link in links if link.get("FileName", "").lower() == name.lower())
    own = root.get("UUID") or next(by_name, None)
    return any(link.text != own for link in links)


def thickness(description: bytes, pixels_per_unit: float) -> float | None:
    """The distance between slices, in pixel widths, if ImageJ or OME states it."""

    def value(pattern: bytes) -> bytes | None:
        found = re.search(pattern, description)
        return found[1] if found else None

    if kind(description) == "ImageJ" and pixels_per_unit:
        return thickness_of(value(rb"(?m)^spacing=(.*)"), 1 / pixels_per_unit)
    sizes, units = (
        [value(rb"""PhysicalSize%b%b=["']([^"']*)""" % (axis, part)) for axis in (b"Z", b"X")]
        for part in (b"", b"Unit")
    )
    return thickness_of(sizes[0], sizes[1]) if units[0] == units[1] else None


def promised_planes(description: bytes) -> int:
    """The fewest planes that a whole file with this description has."""
    if kind(description) == "shape" and b'"truncated": true' in description:
        outer = json.loads(description)["shape"][:-2]
        return int(outer[0]) if outer else 1
    found = re.search(rb"(?m)^images=(\d+)", description)
    return int(found[1]) if found and kind(description) == "ImageJ" else 1
