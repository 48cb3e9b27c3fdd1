"""A DNG from another kind of raw file: its samples, and what LibRaw knows of the camera."""

import math
from typing import Any

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images import ifd
from denoise_cli.images.formats.raw import tags
from denoise_cli.images.formats.raw.dng_file import DngFile
from denoise_cli.images.formats.raw.negative import Negative
from denoise_cli.images.formats.raw.noise_tags import noise_tags

_D65 = 21
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
"""EXIF's, by LibRaw's flip."""
_SRGB_OF_XYZ = np.array(
    [
        [3.240479, -1.537150, -0.498535],
        [-0.969256, 1.875992, 0.041556],
        [0.055648, -0.204043, 1.057311],
    ]
)


def new_dng(
    negative: Negative, samples: Array, preview: Array, carried: ifd.Directory, history: str
) -> bytes:
    """The negative must have been developed, which settles its white balance."""
    raw, sizes, camera = negative.raw, negative.sizes, negative.camera
    dialect = ifd.Dialect(camera.dialect.order)
    file, period = DngFile(dialect, dialect.header(0)), negative.period
    rows, columns = negative.visible
    colours = np.roll(negative.cell, (-rows.start, -columns.start), (0, 1)).ravel().tolist()
    make, model = (ifd.text_of(carried, code) for code in (tags.MAKE, tags.MODEL))
    name = model if model.startswith(make.partition(b" ")[0]) else make + b" " + model
    gains = np.array(raw.auto_whitebalance[:3])
    first = carried | file.add_preview(preview)
    first |= {
        274: file.shorts(_ORIENTATIONS[sizes.flip & 7]),
        305: ifd.text_tag(history.encode("ascii", "replace")),  # Software
        tags.DNG_VERSION: ifd.Tag(ifd.BYTE, bytes([1, 4, 0, 0])),
        tags.BACKWARD_VERSION: ifd.Tag(ifd.BYTE, bytes([1, 1, 0, 0])),
        50708: ifd.text_tag(name.strip() or b"Unknown camera"),
        50721: dialect.real_tag(ifd.SIGNED_RATIONAL, *_camera_of_xyz(raw).ravel()),  # ColorMatrix1
        50728: dialect.real_tag(ifd.RATIONAL, *gains[1] / gains),  # AsShotNeutral
        50778: file.shorts(_D65),  # CalibrationIlluminant1
    }
    if camera.xmp:
        first[tags.XMP] = ifd.Tag(ifd.BYTE, camera.xmp)
    if negative.saturation != negative.white:
        # So that this shot is no brighter than its neighbours without highlights.
        share = (negative.saturation - negative.black) / (negative.white - negative.black)
        first[tags.BASELINE_EXPOSURE] = dialect.real_tag(ifd.SIGNED_RATIONAL, math.log2(share))
    mosaic = file.add_samples(samples) | noise_tags(negative, samples, dialect)
    mosaic |= {
        tags.PHOTOMETRIC: file.shorts(tags.CFA),
        tags.CFA_SIZE: file.shorts(period, period),
        tags.CFA_PATTERN: ifd.Tag(
            ifd.BYTE, bytes(b"RGB".index(raw.color_desc[at]) for at in colours)
        ),
        50713: file.shorts(period, period),  # BlackLevelRepeatDim
        50714: file.longs(*(negative.blacks[at] for at in colours)),
        tags.WHITE: file.longs(negative.saturation),
        50718: dialect.real_tag(ifd.RATIONAL, sizes.pixel_aspect, 1),  # DefaultScale
        tags.ACTIVE_AREA: file.longs(rows.start, columns.start, rows.stop, columns.stop),
    }
    left, top, width, height = _crop(sizes) or (0, 0, sizes.width, sizes.height)
    mosaic |= {50719: file.longs(left, top), 50720: file.longs(width, height)}
    file.finish(first, [mosaic])
    return bytes(file.data)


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
