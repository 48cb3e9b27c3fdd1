"""Read a JPEG XL picture, with its colour encoding and its boxes."""

from dataclasses import replace

import imagecodecs
import numpy as np

from denoise_cli.common.samples import Array, to_type
from denoise_cli.images.contents import Contents, Header
from denoise_cli.images.formats.jpegxl import container
from denoise_cli.images.formats.jpegxl import header as jxl
from denoise_cli.images.formats.jpegxl.container import unsupported
from denoise_cli.images.formats.jpegxl.frames import has_layers
from denoise_cli.images.image import (
    LINEAR,
    PREMULTIPLIED_ALPHA,
    SRGB,
    Block,
    Image,
    Metadata,
    Space,
)
from denoise_cli.images.opened import Opened

_EXTRAS = {
    jxl.ALPHA: "an alpha channel beside other extra channels",
    1: "a depth channel",
    jxl.SPOT: "spot colours",
    3: "a selection mask",
    4: "a black channel (CMYK)",
    jxl.MOSAIC: "a colour mosaic",
    6: "a thermal channel",
    jxl.BAND: "bands beside RGB or alpha",
}
_D65, _SRGB_PRIMARIES = (0.3127, 0.329), (0.64, 0.33, 0.3, 0.6, 0.15, 0.06)


def read(opened: Opened) -> Contents:
    data = opened.stream.read()
    codestream = container.codestream_of(data)
    header = jxl.read_header(codestream)
    has_bands, depth = _has_bands(header), _depth_of(header)
    if has_layers(codestream, header):
        raise unsupported("with layers")
    white = None if depth.exponent or depth.bits in (8, 16) else 2**depth.bits - 1

    def decode() -> Image:
        if header.is_xyb and (header.icc or depth != header.depth):
            pixels = _through_floats(codestream, header, depth, has_bands)
        else:
            pixels = _decoded(codestream, has_bands)
        image = Image.from_picture(pixels, _metadata(data, header), white)
        if has_bands:
            return replace(image, space=Space.BANDS, extras=())
        if any(extra.is_premultiplied for extra in header.extras):
            return replace(image, extras=(PREMULTIPLIED_ALPHA,))
        return image

    channels = (1 if header.colours.is_grey else 3) + len(header.extras)
    height, width = header.upright(header.size)
    return Contents.single(Header(height, width, channels, -(-depth.bits // 8)), decode)


def _has_bands(header: jxl.Header) -> bool:
    """The decoder gives one alpha, or the channels that follow grey, and leaves out any other."""
    kinds = [extra.kind for extra in header.extras]
    if kinds in ([], [jxl.ALPHA]):
        return False
    if set(kinds) == {jxl.BAND} and header.colours.is_grey:
        if any(extra.depth != header.depth for extra in header.extras):
            raise unsupported("with bands of unequal depth")
        return True
    kind = min(kinds, key=lambda each: (each == jxl.ALPHA, each == jxl.BAND))
    raise unsupported(f"with {_EXTRAS.get(kind, f'an extra channel of kind {kind}')}")


def _depth_of(header: jxl.Header) -> jxl.Depth:
    """One that holds every channel."""
    depths = [header.depth, *(extra.depth for extra in header.extras)]
    for depth in depths:
        if (depth.exponent or depth.bits > 16) and depth not in (jxl.HALF, jxl.FLOAT):
            kind = f"floats ({depth.exponent} for the exponent)" if depth.exponent else "integers"
            raise unsupported(f"with {depth.bits}-bit {kind}")
    deepest = max(depths)
    if deepest != header.depth and not header.is_xyb:
        raise unsupported("with alpha deeper than its colours")
    return deepest


def _decoded(codestream: bytes, has_bands: bool) -> Array:
    pixels: Array = imagecodecs.jpegxl_decode(codestream, numthreads=1)
    return np.ascontiguousarray(np.moveaxis(pixels, 0, -1)) if has_bands else pixels


def _through_floats(code: bytes, header: jxl.Header, depth: jxl.Depth, has_bands: bool) -> Array:
    pixels = _decoded(jxl.as_floats(code, header), has_bands)
    if header.icc:
        colour = np.atleast_3d(pixels)[..., : 1 if header.colours.is_grey else 3]
        colour[:] = _from_linear_srgb(np.ascontiguousarray(colour), header.icc)
    if depth.exponent:
        return pixels.astype(f"f{depth.bits // 8}", copy=False)
    white = 2**depth.bits - 1
    pixels *= white
    return to_type(pixels, np.min_scalar_type(white), (0, white))


def _from_linear_srgb(colour: Array, icc: bytes) -> Array:
    """The decoder cannot convert to a profile. Its floats exceed sRGB's gamut where they must."""
    if colour.shape[2] == 1:
        space, linear = "gray", imagecodecs.cms_profile("gray", gamma=1.0)
    else:
        space = "rgb"
        linear = imagecodecs.cms_profile(
            space, whitepoint=_D65, primaries=_SRGB_PRIMARIES, gamma=1.0
        )
    try:
        converted: Array = imagecodecs.cms_transform(
            colour if space == "rgb" else colour[..., 0],
            linear,
            icc,
            colorspace=space,
            outcolorspace=space,
            planar=False,
            intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
        )
    except imagecodecs.CmsError:
        raise unsupported("that is lossy, with an ICC profile for input only,") from None
    return converted.reshape(colour.shape)


def _metadata(data: bytes, header: jxl.Header) -> Metadata:
    metadata, colours = container.read_metadata(data), header.colours
    stated = {
        "JPEG XL colour encoding": not (colours.points or colours.has_icc),
        "channel names": any(extra.name for extra in header.extras),
        "display size": header.shown_size not in (None, header.size),
    }
    usual = LINEAR if header.depth.exponent else SRGB
    return replace(
        metadata,
        icc=header.icc,
        blocks=(*metadata.blocks, *(Block(label) for label, is_so in stated.items() if is_so)),
        storage=header,
        code_points=None if colours.points == usual else colours.points,
    )
