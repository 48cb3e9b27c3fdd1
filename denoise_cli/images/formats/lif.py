"""Leica LIF, which is only read."""

from typing import Any

import liffile
import numpy as np

from denoise_cli.images.contents import Contents
from denoise_cli.images.image import Metadata
from denoise_cli.images.microscope import Acquisition
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import contents_of
from denoise_cli.samples import Array

_WAVELENGTHS = ("λ", "Λ")
_UNITS = {"X": 1e6, "Y": 1e6, "Z": 1e6, "T": 1.0}


def read(opened: Opened) -> Contents:
    file = opened.enter_context(liffile.LifFile(opened.path))
    pictures = [each for each in file.images if not each.is_flim and each.ndim >= 2]
    if any(each.memory_block.offset + each.nbytes > opened.size for each in pictures):
        raise EOFError("it is cut short")
    lost = ["the microscope's other settings"]
    lost += ["lifetime data and line scans"] * (len(pictures) < len(file.images))
    volumes = [volume for each in pictures for volume in _acquisition(each).volumes()]
    return contents_of(volumes, Metadata("lif", lost=tuple(lost)))


def _acquisition(image: Any) -> Acquisition:
    own = 2 + (image.dims[-1] == "S")
    sizes = dict(list(image.sizes.items())[:-own])
    channels = [each.get("LUTName", "") for each in image.xml_element.iter("ChannelDescription")]
    # With no other channels, a sweep of wavelengths is the channels.
    sweep = next((axis for axis in _WAVELENGTHS if axis in sizes and "C" not in sizes), "C")
    if sweep != "C":
        channels = [f"{metres * 1e9:.4g} nm" for metres in image.coords[sweep]]
    # A plane may be XZ or XT, and its sides are then still OME's Y and X.
    sides = dict(zip("YX", image.dims[-own:], strict=False))
    steps = {
        name: abs(float(np.diff(image.coords[axis][:2])[0])) * _UNITS[name]
        for name, axis in ({axis: axis for axis in sizes} | sides).items()
        if name in _UNITS
        and _UNITS.get(axis) == _UNITS[name]
        and len(image.coords.get(axis, ())) > 1
    }

    def frame(place: dict[str, int]) -> Array:
        return np.asarray(image.frame(**{sweep if k == "C" else k: v for k, v in place.items()}))

    named = {"C" if axis == sweep else axis: size for axis, size in sizes.items()}
    return Acquisition(image.path, named, image.shape[-own:], image.dtype, frame, steps, channels)
