"""Find a JPEG's quantisation in pixels whose header does not state it.

On the right grid of blocks, each frequency's coefficients lie on whole multiples of its step, to
within the decoder's rounding. Nothing else gives all frequencies such a lattice.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.quantisation import BLOCK, Pair, Quantisation, Table, standard_tables
from denoise_cli.noise.model import jpeg_blocks
from denoise_cli.noise.model.spectrum import dct_basis

_WINDOW, _WINDOWS_A_SIDE = 112, 4
_UNIT = 2 * BLOCK
"""Windows start at multiples of this, so that they share a grid, in chroma too."""
_ROUNDING_SD = 0.5
"""Of a coefficient, from the decoder's rounding."""
_STRAY = 0.15
"""The share of coefficients that may lie anywhere, as in blocks that were clipped or drawn over."""
_SURE = 12.0
"""The log likelihood ratio at which one frequency's step is believed."""
_FEWEST_FREQUENCIES = 5
_MOST_UNEXPLAINED = 0.8
"""Of a coding's typical error. Clipping and a later coding leave up to 0.6. Barcodes, whose few
patterns fit a lattice at low frequencies alone, leave 1.2 or more."""
_MOST_VALUES = 200
_LEAST_CONTRAST = 0.02
"""By which the mean log size of coefficients is lower on a grid than off it."""
_STEPS = np.arange(2, 256, dtype=np.float32)[:, None]
_LOWEST = [at for at in np.ndindex(BLOCK, BLOCK) if 0 < sum(at) <= 4]
"""The frequencies that are read. At low quality the others are nearly always 0, and a drawing's
flat blocks give the mean a lattice of its own."""


def found_quantisation(
    planes: Array, level: float = 1, last: Quantisation | None = None
) -> Quantisation | None:
    """`planes` is (1 or 3, height, width), and `level` is the size of an 8-bit level in it.

    If the `last` coding is known, this looks through its error for an earlier, coarser one.
    """
    if min(planes.shape[1:]) < 3 * _UNIT:
        return None
    windows = [each / np.float32(level) for each in _windows(planes)]
    if not (windows := [each for each in windows if (np.abs(each - 128) < 256).all()]):
        return None
    luma = [jpeg_blocks.components(each, (1, 1))[0] for each in windows]
    sd = np.full((BLOCK, BLOCK), _ROUNDING_SD) + (last.steps[0] / np.sqrt(12) if last else 0)
    # Neighbouring qualities share most steps, and round ones are far commoner.
    usual = [standard_tables(each)[0] for each in sorted(range(1, 101), key=lambda q: q % 5)]
    readings = {
        origin: _table([_from(each, origin, (1, 1)) for each in luma], sd, usual)
        for origin in _origins(np.stack(luma))
    }
    sure = {at: each for at, each in readings.items() if each[1] >= _FEWEST_FREQUENCIES}
    if not sure:
        return None
    origin = max(sure, key=lambda at: sum(sure[at][0]))
    grey = Quantisation((sure[origin][0],), origin=origin)
    if _unexplained(luma, grey) > _MOST_UNEXPLAINED * grey.typical_error:
        return None
    return grey if len(planes) == 1 else _with_chroma(grey, windows, sd)


def _windows(planes: Array) -> list[Array]:
    def spans(length: int) -> list[slice]:
        side = min(_WINDOW, length // _UNIT * _UNIT)
        count = min(length // side, _WINDOWS_A_SIDE)
        middles = (np.arange(count) + 0.5) / count * length
        starts = ((middles - side / 2) // _UNIT * _UNIT).astype(int)
        return [slice(start, start + side) for start in starts]

    return [planes[:, *at].astype(np.float32) for at in product(*map(spans, planes.shape[1:]))]


def _from(plane: Array, origin: Pair, cell: Pair) -> Array:
    """The whole blocks that start at `origin`."""
    rows, columns = (
        slice(at, at + (length - at) // (BLOCK * size) * BLOCK * size)
        for at, length, size in zip(origin, plane.shape[-2:], cell, strict=True)
    )
    return plane[..., rows, columns]


def _origins(luma: Array) -> set[Pair]:
    """Where coefficients are smallest; and the next best, since a later coding adds its grid."""
    ranked = []
    for lines in (luma[..., ::3].swapaxes(1, 2), luma[:, ::3]):
        sizes = np.array([_mean_log_size(lines[..., at : at - BLOCK]) for at in range(BLOCK)])
        best = np.argsort(sizes)[:2]
        ranked.append(best[sizes[best] < np.median(sizes) - _LEAST_CONTRAST].tolist())
    return set(product(*ranked))


def _mean_log_size(lines: Array) -> float:
    """Of the coefficients of each run of eight samples along the last axis, but for its mean."""
    coefficients = lines.reshape(-1, BLOCK) @ dct_basis(BLOCK)[1:].T
    return float(np.log(np.abs(coefficients) + _ROUNDING_SD).mean())


def _blocks(components: list[Array]) -> Array:
    """The coefficients, as (blocks, 8, 8)."""
    every = (jpeg_blocks.coefficients(each).swapaxes(1, 2) for each in components)
    return np.concatenate([each.reshape(-1, BLOCK, BLOCK) for each in every])


def _unexplained(luma: list[Array], coding: Quantisation) -> float:
    """The RMS distance from the coding's lattice, at every frequency but the mean."""
    blocks, steps = _blocks([_from(each, coding.origin, (1, 1)) for each in luma]), coding.steps[0]
    misses = blocks - (blocks / steps).round() * steps
    misses[:, 0, 0] = 0
    return float(np.sqrt(np.mean(np.square(misses))))


def _table(components: list[Array], sd: Array, usual: Sequence[Table]) -> tuple[Table, int]:
    """The steps, and how many were read. The rest are those of the nearest `usual` table."""
    blocks = _blocks(components)
    readings = {at: _step(blocks[:, *at], float(sd[at])) for at in _LOWEST}
    read = {at: step for at, (step, evidence) in readings.items() if evidence > _SURE}
    if not read:
        return usual[0], 0
    places, steps = tuple(np.transpose([*read])), np.array([*read.values()])
    tables = np.reshape(usual, (-1, BLOCK, BLOCK))
    misses = np.abs(np.log(tables[:, *places] / steps))
    table = tables[misses.sum(axis=1).argmin()]
    # A few steps are misread by a level or two, so only a pattern of misses counts.
    if len(read) >= _FEWEST_FREQUENCIES and np.mean(table[places] != steps) > 0.4:
        table[places] = steps
    return tuple(table.ravel().tolist()), len(read)


def _step(values: Array, sd: float) -> tuple[int, float]:
    """The likeliest, and its log likelihood ratio against values that lie anywhere."""
    # A drawing repeats its blocks, which says nothing new.
    sizes = np.unique(np.abs(values[np.abs(values) > 3 * sd]).round(3))
    sizes = sizes[:: len(sizes) // _MOST_VALUES + 1]
    misses = sizes - _STEPS * np.maximum((sizes / _STEPS).round(), 1)
    # Small values are common anyway, so they could lie anywhere only within about their own size.
    room = np.minimum(_STEPS, 2 * sizes)
    density = np.exp(-0.5 * np.square(misses / sd).clip(0, 50)) / (np.sqrt(2 * np.pi) * sd)
    evidence = np.log(_STRAY + (1 - _STRAY) * density * room).sum(axis=1)
    evidence[_STEPS[:, 0] < 6 * sd] = 0
    return int(_STEPS[evidence.argmax(), 0]), float(evidence.max())


def _with_chroma(grey: Quantisation, windows: list[Array], sd: Array) -> Quantisation:
    """Chroma was halved along an axis if its blocks show at only every second one of luma's."""
    cell, origin = [1, 1], list(grey.origin)
    for axis in (0, 1):
        sizes = []
        for start in (grey.origin[axis], grey.origin[axis] + BLOCK):
            lines = np.stack(windows).swapaxes(2 + axis, 3)[..., start : start - _UNIT]
            halved = [jpeg_blocks.stored_components(each, (1, 2))[1:] for each in lines]
            sizes.append(_mean_log_size(np.array(halved)))
        if np.ptp(sizes) > 2 * _LEAST_CONTRAST:
            cell[axis], origin[axis] = 2, origin[axis] + BLOCK * int(np.argmin(sizes))
    found = Quantisation(grey.tables, (cell[0], cell[1]), (origin[0], origin[1]))
    parts = [_from(each, found.origin, found.cell) for each in windows]
    chroma = [c for part in parts for c in jpeg_blocks.stored_components(part, found.cell)[1:]]
    table = _table(chroma, 1.5 * sd, standard_tables(grey.quality)[1:])[0]
    return replace(found, tables=(*grey.tables, table, table))
