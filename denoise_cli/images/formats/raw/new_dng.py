"""A DNG from another kind of raw file: its visible samples, and what LibRaw knows of the camera."""

from fractions import Fraction
from typing import Any

import numpy as np

from denoise_cli.images import ifd
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.formats.raw import tags
from denoise_cli.samples import Array

_SIGNED_RATIONAL, _D65 = 10, 21
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
"""EXIF's, by LibRaw's flip."""
_SRGB_OF_XYZ = np.array(
    [
        [3.240479, -1.537150, -0.498535],
        [-0.969256, 1.875992, 0.041556],
        [0.055648, -0.204043, 1.057311],
    ]
)


def new_dng(raw: Any, data: bytes, target: Target) -> bytes:
    if raw.num_colors != 3 or set(raw.color_desc) != set(b"RGB"):
        raise UnsupportedError("only an RGB mosaic can be converted to DNG; use .tif")
    dialect, directory = tags.camera_tags(data)
    dialect = ifd.Dialect(dialect.order)
    target.drop("maker notes and previews" if directory else "EXIF")
    samples = raw.raw_image_visible.astype(f"{dialect.order}u2")
    (height, width), period = samples.shape, len(raw.raw_pattern)
    colours = raw.raw_colors_visible[:period, :period].ravel().tolist()
    camera = b" ".join(filter(None, (ifd.text_of(directory, code) for code in (271, 272))))

    def fractions(type: int, values: Any) -> ifd.Tag:
        exact = (Fraction(float(each)).limit_denominator(100_000) for each in np.ravel(values))
        return dialect.tag(type, *(part for each in exact for part in each.as_integer_ratio()))

    def shorts(*values: int) -> ifd.Tag:
        return dialect.tag(ifd.SHORT, *values)

    def longs(*values: int) -> ifd.Tag:
        return dialect.tag(ifd.LONG, *values)

    directory |= {
        254: longs(0),  # NewSubfileType
        256: longs(width),
        257: longs(height),
        258: shorts(16),  # BitsPerSample
        259: shorts(1),  # Compression
        262: shorts(tags.CFA),
        273: longs(8),  # StripOffsets
        274: shorts(_ORIENTATIONS[raw.sizes.flip & 7]),
        277: shorts(1),  # SamplesPerPixel
        278: longs(height),  # RowsPerStrip
        279: longs(samples.nbytes),
        305: ifd.text_tag(target.history.encode("ascii", "replace")),  # Software
        tags.CFA_SIZE: shorts(period, period),
        33422: ifd.Tag(ifd.BYTE, bytes(b"RGB".index(raw.color_desc[at]) for at in colours)),
        tags.DNG_VERSION: ifd.Tag(ifd.BYTE, bytes([1, 4, 0, 0])),
        50707: ifd.Tag(ifd.BYTE, bytes([1, 1, 0, 0])),  # DNGBackwardVersion
        50708: ifd.text_tag(camera or b"Unknown camera"),
        50713: shorts(period, period),  # BlackLevelRepeatDim
        50714: longs(*(raw.black_level_per_channel[at] for at in colours)),
        50717: longs(raw.white_level),
        50718: fractions(ifd.RATIONAL, (raw.sizes.pixel_aspect, 1)),  # DefaultScale
        50721: fractions(_SIGNED_RATIONAL, _camera_of_xyz(raw)),  # ColorMatrix1
        50778: shorts(_D65),  # CalibrationIlluminant1
    }
    gains = np.array(raw.camera_whitebalance[:3])
    if (gains > 0).all():
        directory[50728] = fractions(ifd.RATIONAL, gains[1] / gains)  # AsShotNeutral
    if crop := _crop(raw.sizes):
        directory |= {50719: longs(*crop[:2]), 50720: longs(*crop[2:])}
    start = 8 + samples.nbytes
    return b"".join([dialect.header(start), samples.tobytes(), dialect.pack(directory, start)])


def _camera_of_xyz(raw: Any) -> Array:
    """LibRaw's own matrix, or else the one that leads to its matrix from the camera to sRGB."""
    if (matrix := np.array(raw.rgb_xyz_matrix[:3])).any():
        return matrix
    to_srgb = raw.color_matrix[:, :3] if raw.color_matrix.any() else np.eye(3)
    daylight = np.array(raw.daylight_whitebalance[:3])
    neutral = daylight[1] / daylight if daylight.all() else np.ones(3)
    return np.asarray(neutral[:, None] * np.linalg.inv(to_srgb) @ _SRGB_OF_XYZ)


def _crop(sizes: Any) -> tuple[int, int, int, int] | None:
    """The camera's own framing: left, top, width and height within the visible samples."""
    left, top = sizes.crop_left_margin - sizes.left_margin, sizes.crop_top_margin - sizes.top_margin
    fits = (
        0 <= left <= sizes.width - sizes.crop_width and 0 <= top <= sizes.height - sizes.crop_height
    )
    return (left, top, sizes.crop_width, sizes.crop_height) if fits and sizes.crop_width else None
