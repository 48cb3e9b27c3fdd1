"""Leica LIF, which is only read."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import liffile
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Contents, UnsupportedError
from denoise_cli.images.image import Metadata
from denoise_cli.images.microscope import SETTINGS, Acquisition, Record
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import contents_of

_WAVELENGTHS = ("λ", "Λ")
_UNITS = {"X": 1e6, "Y": 1e6, "Z": 1e6, "T": 1.0}


def read(opened: Opened) -> Contents:
    file = opened.enter_context(liffile.LifFile(opened.path))
    pictures = _pictures(file)
    if any(each.memory_block.offset + each.nbytes > opened.size for each in pictures):
        raise EOFError("it is cut short")
    if not pictures and len(file.images):
        raise UnsupportedError("lifetime data and line scans are not supported; export pictures")
    volumes = [volume for each in pictures for volume in _acquisition(each).volumes()]
    return contents_of(volumes, Metadata("lif", blocks=(SETTINGS,)))


def records(opened: Opened) -> Iterator[Record]:
    """Its XML, and the memory blocks that hold no picture, such as lifetime data."""
    file = opened.enter_context(liffile.LifFile(opened.path))
    yield Record.of_text("XML", file.xml_header())
    taken = {each.memory_block.id for each in _pictures(file)}
    for name, block in file.memory_blocks.items():
        if block.size and name not in taken:
            yield Record(name, block.size, block.read)


def _pictures(file: Any) -> list[Any]:
    if file.type.name not in ("LIF", "LOF"):
        raise UnsupportedError(f"Leica's {file.type.name} is not supported; save it as LIF")
    # The library lists only the last of the images that share a name.
    listed = {each.xml_element: each for each in file.images}
    images = (
        listed.get(element) or liffile.LifImage(file, element, element.get("Name", ""))
        for element in file.xml_element.iter("Element")
        if element.find("Data/Image") is not None
    )
    return [each for each in images if not each.is_flim and _is_picture(each)]


def _is_picture(image: Any) -> bool:
    """False for a line scan, or an image that was never taken. Refuses what would be misread."""
    if not image.memory_block.size:
        return False
    try:
        own = 2 + ("S" in image.dims)
        if image.ndim < own:
            return False
        is_plain = (
            image.frames.frame_shape == image.shape[-own:]
            and image.sizes.get("S", 3) == 3
            and all(len(axis) == 1 for axis in image.dims)
        )
    except (AssertionError, ValueError):
        is_plain = False
    fix = "export it as TIFF"
    if not is_plain:
        raise UnsupportedError(f"the layout or sample type of {image.path} is not supported; {fix}")
    if image.nbytes > image.memory_block.size:
        raise UnsupportedError(f"{image.path} was stopped early, which is not supported; {fix}")
    return True


def _acquisition(image: Any) -> Acquisition:
    own = 2 + (image.dims[-1] == "S")
    sizes = dict(list(image.sizes.items())[:-own])
    channels = [each.get("LUTName", "") for each in image.xml_element.iter("ChannelDescription")]
    # With no other channels, a sweep of wavelengths is the channels.
    sweep = next((axis for axis in _WAVELENGTHS if axis in sizes and "C" not in sizes), "C")
    if sweep != "C":
        channels = [f"{metres * 1e9:.4g} nm" for metres in image.coords.get(sweep, ())]
    # A plane may be XZ or XT, and its sides are then still OME's Y and X.
    sides = dict(zip("YX", image.dims[-own:], strict=False))
    steps = {
        name: abs(float(np.diff(image.coords[axis][:2])[0])) * _UNITS[name]
        for name, axis in ({axis: axis for axis in sizes} | sides).items()
        if name in _UNITS
        and _UNITS.get(axis) == _UNITS[name]
        and len(image.coords.get(axis, ())) > 1
    }

    dtype = np.dtype(np.float32) if image.dtype == np.float16 else image.dtype  # OME has no half.

    named = {"C" if axis == sweep else axis: size for axis, size in sizes.items()}
    whole = cache(image.asarray)

    def frame(place: dict[str, int]) -> Array:
        if own == 3 and image.memory_block.size > image.nbytes:
            # Rows of colours may be padded, which `image.frame` overlooks.
            return np.asarray(whole()[tuple(place[axis] for axis in named)], dtype)
        own_place = {sweep if axis == "C" else axis: at for axis, at in place.items()}
        return np.asarray(image.frame(**own_place), dtype)

    return Acquisition(image.path, named, image.shape[-own:], dtype, frame, steps, channels)
