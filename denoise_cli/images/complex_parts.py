"""Between readers and writers, a complex sample is two channels: its real and imaginary parts."""

from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Header, UnsupportedError
from denoise_cli.images.image import Image, Space


def header_of_parts(header: Header) -> Header:
    """From a header of complex samples."""
    facts = replace(header.facts, is_complex=True)
    return replace(header, channels=2 * header.channels, itemsize=header.itemsize // 2, facts=facts)


def parts_of(values: Array) -> Array:
    """(..., 2 * channels) from (..., channels)."""
    native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    return native.view(native.real.dtype)


def values_of(parts: Array) -> Array:
    return np.ascontiguousarray(parts).view(np.result_type(parts.dtype, np.complex64))


def as_parts(image: Image) -> Image:
    if image.pixels.dtype.kind != "c":
        return image
    if image.extras:
        raise UnsupportedError("complex samples with alpha are not supported; leave the alpha out")
    pixels, facts = parts_of(np.atleast_3d(image.pixels)), replace(image.facts, is_complex=True)
    return replace(image, pixels=pixels, space=Space.BANDS, facts=facts)


def as_complex(image: Image) -> Image:
    """The inverse of `as_parts`."""
    if not image.facts.is_complex:
        return image
    if image.pixels.dtype.kind != "f":
        raise UnsupportedError("complex samples need a float --dtype; leave it out")
    pixels, facts = values_of(image.pixels), replace(image.facts, is_complex=False)
    if pixels.shape[2] == 1:
        return replace(image, pixels=pixels[..., 0], space=Space.GREY, facts=facts)
    return replace(image, pixels=pixels, facts=facts)
