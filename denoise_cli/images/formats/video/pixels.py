"""Between a frame's planes and grey or RGB pixels.

Luma keeps its own numbers, so studio range gives RGB from 16 to 235. Nothing that a camera put
beyond those is clipped, and a stated noise is in the levels that video tools use.
"""

from typing import Any

import numpy as np

from denoise_cli.common.samples import Array, to_type
from denoise_cli.images.contents import UnsupportedError

_FULL_RANGE = 2
_SHARES = {1: (0.2126, 0.0722), 7: (0.212, 0.087), 9: (0.2627, 0.0593)}
"""Of red and of blue in luma, by the matrix's number in ITU-T H.273. The rest are BT.601's."""
_UNSTATED, _TALLEST_601 = 2, 576
_SUBSAMPLINGS = {(1, 1): 444, (1, 2): 422, (2, 2): 420}


def depth_of(format: Any) -> int:
    return max(8, *(int(component.bits) for component in format.components))


def planar_name(format: Any) -> str:
    """The pixel format with a plane for each component that holds the same numbers."""
    name, depth, count = str(format.name), depth_of(format), len(format.components)
    if format.is_bayer or depth > 16 or name.startswith(("ya", "xyz")) or "f16" in name:
        raise UnsupportedError(f"the pixel format {name} is not supported; convert it to TIFF")
    if name.startswith(("yuv", "gbr", "gray")) and not format.is_big_endian:
        return name
    bits = "" if depth == 8 else f"{depth}le"
    if format.is_rgb or format.has_palette:
        return f"gbr{'a' * (count == 4)}p{bits}"
    if count == 1:
        return f"gray{bits}"
    cell = 4 // format.chroma_height(4), 4 // format.chroma_width(4)
    return f"yuv{'a' * (count == 4)}{_SUBSAMPLINGS.get(cell, 444)}p{bits}"


def is_studio_range(frame: Any) -> bool:
    return bool(frame.format.name.startswith("yuv") and frame.color_range != _FULL_RANGE)


def planes_of(frame: Any) -> list[Array]:
    """Views of a planar frame's memory, without any alpha."""
    dtype = np.dtype("u1" if depth_of(frame.format) == 8 else "<u2")
    rows = (np.frombuffer(each, dtype).reshape(each.height, -1) for each in frame.planes[:3])
    return [own[:, : each.width] for own, each in zip(rows, frame.planes, strict=False)]


def pixels_of(frame: Any) -> Array:
    first, *others = planes_of(frame)
    if not others:
        return first.copy()
    if frame.format.is_rgb:
        return np.dstack([others[1], first, others[0]])
    depth, (down, across) = depth_of(frame.format), _cell(frame)
    chroma = np.array(others, np.float32) - 2 ** (depth - 1)
    pixels = np.empty((*first.shape, 3), first.dtype)
    for at, shift in enumerate(np.tensordot(np.linalg.inv(_matrix(frame))[:, 1:], chroma, 1)):
        shift = np.rint(shift).astype(np.int32).repeat(across, axis=1).repeat(down, axis=0)
        pixels[..., at] = (first + shift[: len(first), : first.shape[1]]).clip(0, 2**depth - 1)
    return pixels


def put_pixels(frame: Any, pixels: Array, before: Array) -> None:
    """Change a writable `frame`. Where `pixels` are as `before`, its samples stay exactly."""
    first, *others = planes_of(frame)
    if not others:
        first[:] = pixels
        return
    colours = np.moveaxis(pixels, -1, 0)
    if frame.format.is_rgb:
        others[1][:], first[:], others[0][:] = colours
        return
    depth, cell, matrix = depth_of(frame.format), _cell(frame), _matrix(frame)
    changed, colours = pixels != before, colours.astype(np.float32, order="C")
    changed, limits = changed[..., 0] | changed[..., 1] | changed[..., 2], (0, 2**depth - 1)
    np.copyto(
        first, to_type(np.tensordot(matrix[0], colours, 1), first.dtype, limits), where=changed
    )
    chroma = np.tensordot(matrix[1:], _cell_means(colours, cell), 1) + 2 ** (depth - 1)
    changed = _cell_means(changed[None].astype(np.float32), cell)[0] > 0
    for plane, values in zip(others, chroma, strict=True):
        np.copyto(plane, to_type(values, plane.dtype, limits), where=changed)


def _cell(frame: Any) -> tuple[int, int]:
    return 4 // frame.format.chroma_height(4), 4 // frame.format.chroma_width(4)


def _cell_means(planes: Array, cell: tuple[int, int]) -> Array:
    extra = [(0, -size % step) for size, step in zip(planes.shape[1:], cell, strict=True)]
    planes = np.pad(planes, [(0, 0), *extra], "edge") if np.any(extra) else planes
    parts = [planes[:, row :: cell[0], column :: cell[1]] for row, column in np.ndindex(cell)]
    return np.asarray(sum(parts[1:], parts[0]) / np.float32(len(parts)))


def _matrix(frame: Any) -> Array:
    """From RGB to luma and the two chromas."""
    number = (
        1 if frame.colorspace == _UNSTATED and frame.height > _TALLEST_601 else frame.colorspace
    )
    red, blue = _SHARES.get(int(number), (0.299, 0.114))
    luma, gain = np.array([red, 1 - red - blue, blue]), 224 / 219 if is_studio_range(frame) else 1
    to_blue, to_red = ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)
    return np.array([luma, gain * to_blue, gain * to_red], np.float32)
