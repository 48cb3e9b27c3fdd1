"""The corrections that a DNG asks its developer for. LibRaw passes over them."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images import ifd
from denoise_cli.images.formats.raw import tags
from denoise_cli.images.formats.raw.tags import Page

# The lists, by the samples that they apply to.
_STORED, _LINEAR, _DEMOSAICED = 51008, 51009, 51022
_VIGNETTE, _BAD_CONSTANT, _BAD_LIST, _POLYNOMIAL, _GAIN_MAP = 3, 4, 5, 8, 9
_WARPS, _GAINS = (1, 2, 14), (_VIGNETTE, _GAIN_MAP)
_UNDERSTOOD = {
    _STORED: (_BAD_CONSTANT, _BAD_LIST),
    _LINEAR: _GAINS,
    _DEMOSAICED: _GAINS + _WARPS,
}
_NAMES = {3: "FixVignetteRadial", 6: "TrimBounds", 7: "MapTable", 8: "MapPolynomial", 9: "GainMap"}
_NAMES |= {10: "DeltaPerRow", 11: "DeltaPerColumn", 12: "ScalePerRow", 13: "ScalePerColumn"}
_HEAD, _MAP_HEAD = struct.Struct(">4I"), struct.Struct(">10I4dI")


class _Opcode(NamedTuple):
    stage: int
    number: int
    is_optional: bool
    body: bytes


def _opcodes(page: Page, *stages: int) -> Iterator[_Opcode]:
    for stage in stages:
        data, at = ifd.bytes_of(page.tags, stage) or b"", 4
        for _ in range(int.from_bytes(data[:4])):
            number, _version, flags, size = _HEAD.unpack_from(data, at)
            at += _HEAD.size + size
            yield _Opcode(stage, number, bool(flags & 1), data[at - size : at])


def not_understood(page: Page) -> list[str]:
    """Those that the file does not allow a reader to skip."""
    # This one undoes a lossy coding's curve, and LibRaw does apply it.
    is_lossy = page.number(tags.COMPRESSION) == tags.LOSSY_JPEG
    return [
        _NAMES.get(each.number, str(each.number))
        for each in _opcodes(page, *_UNDERSTOOD)
        if not (each.is_optional or each.number in _UNDERSTOOD[each.stage])
        and not (is_lossy and (each.stage, each.number) == (_LINEAR, _POLYNOMIAL))
    ]


def check_whole(page: Page) -> None:
    """A damaged map is to be found with the header, and not after the filtering."""
    shading(page, np.zeros((2, 2, 1), np.uint8), is_mosaic=True)


def has_warp(page: Page) -> bool:
    return any(each.number in _WARPS for each in _opcodes(page, _DEMOSAICED))


def bad_pixels(page: Page, stored: Array) -> Array | None:
    """Where the whole sensor's samples, `stored`, are said to mean nothing."""
    bad = np.zeros(stored.shape, bool)
    for each in _opcodes(page, _STORED):
        if each.number == _BAD_CONSTANT:
            bad |= stored == int.from_bytes(each.body[:4])
        elif each.number == _BAD_LIST:
            values = np.frombuffer(each.body, ">u4")
            points, boxes = np.split(values[3:], [2 * values[1]])
            points = points.reshape(-1, 2)
            bad[tuple(points[(points < bad.shape[:2]).all(axis=1)].T)] = True
            for top, left, bottom, right in boxes.reshape(-1, 4):
                bad[top:bottom, left:right] = True
    return bad if bad.any() else None


def has_shading(page: Page) -> bool:
    return any(each.number in _GAINS for each in _opcodes(page, _LINEAR, _DEMOSAICED))


def shading(page: Page, colours: Array, is_mosaic: bool) -> Array:
    """The gain that undoes the lens's shading, for each sample of the active area.

    `colours` is (height, width, samples), and says which plane each will be in once demosaiced.
    """
    gains = np.ones(colours.shape, np.float32)
    for each in _opcodes(page, _LINEAR, _DEMOSAICED):
        if each.number == _VIGNETTE:
            gains *= _vignette(each.body, *colours.shape[:2])[..., None]
        elif each.number == _GAIN_MAP:
            is_one_plane = is_mosaic and each.stage == _LINEAR
            _apply_map(each.body, gains, np.zeros_like(colours) if is_one_plane else colours)
    return gains


def _vignette(body: bytes, height: int, width: int) -> Array:
    *terms, across, down = struct.unpack(">7d", body)
    y = np.arange(height, dtype=np.float32) + 0.5 - down * height
    x = np.arange(width, dtype=np.float32) + 0.5 - across * width
    farthest = (max(down, 1 - down) * height) ** 2 + (max(across, 1 - across) * width) ** 2
    squares = (y[:, None] ** 2 + x**2) / farthest
    return np.asarray(np.polyval(np.array([*terms[::-1], 1], np.float32), squares))


def _apply_map(body: bytes, gains: Array, planes: Array) -> None:
    head = _MAP_HEAD.unpack_from(body)
    top, left, bottom, right, first, count, row_pitch, column_pitch = head[:8]
    points, spacing, origin, depth = head[8:10], head[10:12], head[12:14], head[14]
    maps = np.frombuffer(body, ">f4", offset=_MAP_HEAD.size).reshape(*points, depth)
    area = np.s_[top : bottom or None : row_pitch, left : right or None : column_pitch]

    def weights(axis: int) -> Array:
        """Of each of the map's points, for each row or column of the area."""
        size, knots = gains.shape[axis], np.arange(points[axis])
        places = ((np.arange(size)[area[axis]] + 0.5) / size - origin[axis]) / (spacing[axis] or 1)
        distances = np.abs(np.clip(places, 0, knots[-1])[:, None] - knots)
        return np.asarray(np.maximum(1 - distances, 0), np.float32)

    for plane in range(first, min(first + count, int(planes.max()) + 1)):
        gain = weights(0) @ maps[..., min(plane, depth - 1)] @ weights(1).T
        np.multiply(gains[area], gain[..., None], out=gains[area], where=planes[area] == plane)
