"""What a JP2 header makes of a codestream's components: palette, order, alpha and colour space."""

import struct
from dataclasses import dataclass

import numpy as np

from denoise_cli.common.samples import Array, to_type
from denoise_cli.images import boxes
from denoise_cli.images.formats.jpeg2000.codestream import Codestream, Depth, one_depth, unsupported
from denoise_cli.images.image import ALPHA, PREMULTIPLIED_ALPHA, Space
from denoise_cli.images.palette import Palette

CMYK, SRGB, GREY, SYCC = 12, 16, 17, 18
BY_NUMBER, WITH_PROFILE = 1, (2, 3)
COLOUR, UNSPECIFIED = 0, 0xFFFF
OPACITIES = {ALPHA: 1, PREMULTIPLIED_ALPHA: 2}
_NUMBERED = {CMYK: Space.CMYK, GREY: Space.GREY} | dict.fromkeys((SRGB, SYCC, 20, 21), Space.RGB)
_PROFILED = {b"GRAY": Space.GREY, b"RGB ": Space.RGB, b"CMYK": Space.CMYK}
_COUNTS = {Space.GREY: 1, Space.RGB: 3, Space.CMYK: 4}
_CHROMA_STEPS = ((2, 1), (2, 2))
_FROM_SYCC = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)


@dataclass(frozen=True)
class Channels:
    sources: list[tuple[int, Array | None]]
    """For each channel in order, its component and any column of the palette."""
    depth: Depth
    space: Space
    extras: tuple[int, ...]
    needs_rgb: bool
    """True for sYCC at full size. The decoder itself converts it where it is subsampled."""

    def palette(self, components: Array) -> Palette | None:
        """Where one component indexes grey or RGB colours that fill their type."""
        tables = [table for _, table in self.sources if table is not None]
        is_plain = self.space in (Space.GREY, Space.RGB) and not (self.extras or self.needs_rgb)
        if components.ndim > 2 or len(tables) < len(self.sources) or not is_plain:
            return None
        if self.depth.bits not in (8, 16):
            return None
        indices = np.minimum(components, components.dtype.type(len(tables[0]) - 1))
        return Palette.of(indices, np.column_stack(tables * (3 // len(tables))))

    def made_from(self, components: Array) -> Array:
        components = np.atleast_3d(components)
        if [at for at, table in self.sources if table is None] != [*range(components.shape[2])]:
            planes = [
                components[..., at]
                if table is None
                else table.take(components[..., at], mode="clip")
                for at, table in self.sources
            ]
            components = np.dstack(planes)
        if self.needs_rgb:
            half = 2 ** (self.depth.bits - 1)
            rgb = (components[..., :3] - np.array([0, half, half], np.float32)) @ _FROM_SYCC
            components[..., :3] = to_type(rgb, components.dtype, (0, 2 * half - 1))
        return components[..., 0] if components.shape[2] == 1 else components


def number_of(specification: bytes) -> int | None:
    return int.from_bytes(specification[3:7]) if specification[0] == BY_NUMBER else None


def colour_specification(header: list[boxes.Box]) -> bytes | None:
    """The first that is understood; a file may offer several."""
    offered = [body for kind, body in header if kind == b"colr"]
    understood = next((each for each in offered if _space_of(each)), None)
    if offered and not understood:
        number = number_of(offered[0])
        raise unsupported("such a colour space" if number is None else f"colour space {number}")
    return understood


def _space_of(specification: bytes) -> Space | None:
    if specification[0] in WITH_PROFILE:
        return _PROFILED.get(specification[19:23])
    return _NUMBERED.get(number_of(specification) or 0)


def channels_of(code: Codestream, header: list[boxes.Box]) -> Channels:
    own, colours = dict(header), colour_specification(header)
    sources, depth = _sources(code, own)
    order, extras = _order(own.get(b"cdef", b""), len(sources))
    count, space = len(order) - len(extras), _space_of(colours) if colours else None
    is_sycc = bool(colours and number_of(colours) == SYCC)
    if is_subsampled := set(code.steps) != {(1, 1)}:
        is_usual = any(code.steps == [(1, 1), each, each] for each in _CHROMA_STEPS)
        if not (is_usual and is_sycc and order == [0, 1, 2] and b"pclr" not in own):
            raise unsupported("subsampled components")
    if is_sycc and (count < 3 or depth.is_signed):
        raise unsupported("sYCC that is signed or lacks a channel")
    if space is None or _COUNTS[space] != count:
        is_plain = space is None or count < _COUNTS[space]
        space = {1: Space.GREY, 3: Space.RGB}.get(count if is_plain else 0, Space.BANDS)
    ordered = [sources[at] for at in order]
    return Channels(ordered, depth, space, extras, is_sycc and not is_subsampled)


def _sources(
    code: Codestream, header: dict[bytes, bytes]
) -> tuple[list[tuple[int, Array | None]], Depth]:
    if not (palette := header.get(b"pclr")):
        return [(at, None) for at in range(len(code.steps))], code.depth
    rows, columns = struct.unpack_from(">HB", palette)
    links = list(struct.iter_unpack(">HBB", header[b"cmap"]))
    direct = [code.depth.code for _, is_looked_up, _ in links if not is_looked_up]
    depth = one_depth([*palette[3 : 3 + columns], *direct])
    if depth.is_signed or depth.bits > 16:
        raise unsupported("a palette of signed or deep colours")
    size = (depth.bits + 7) // 8
    table = np.frombuffer(palette, f">u{size}", rows * columns, 3 + columns).astype(f"u{size}")
    return [(at, table[own::columns] if is_used else None) for at, is_used, own in links], depth


def _order(definitions: bytes, count: int) -> tuple[list[int], tuple[int, ...]]:
    """The colours in their order, then channels with no stated meaning, and last any alpha."""
    roles = {at: (kind, of) for at, kind, of in struct.iter_unpack(">3H", definitions[2:])}
    alphas = [at for at, (kind, _) in roles.items() if kind in OPACITIES.values()]
    if any(kind not in (COLOUR, UNSPECIFIED, *OPACITIES.values()) for kind, _ in roles.values()):
        raise unsupported("a channel of an unknown type")
    colours = sorted((of, at) for at, (kind, of) in roles.items() if kind == COLOUR)
    if len(alphas) > 1:
        raise unsupported("several alpha channels")
    order = [at for _, at in colours]
    order += [at for at in range(count) if at not in order + alphas]
    extras = tuple(key for key, own in OPACITIES.items() if alphas and own == roles[alphas[0]][0])
    return order + alphas, extras
