"""Measure stripes: offsets that hold along a whole row or column, and differ from the next's."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.common.samples import Array, missing_samples
from denoise_cli.noise.model.tails import SD_PER_MAD

PARTS = 4
"""Each line is cut into so many parts. A stripe has the same offset in all of them."""
_MOST_ALONG, _MOST_ACROSS = 192, 1024
"""In pixels: the size of the sample, which bounds the time."""
_SHORTEST = 32
"""In pixels. A shorter line's parts are too small to average the picture away."""
_CHANCE = 4.0
"""Standard errors by which the parts must agree, since a picture's lines agree now and then."""
_TREND = 15
"""In columns. Anything wider is taken for the picture's shading."""
_MOST_PLANES, _PROBED_ROWS = 4, 16
_LEAST_BETWEEN = 0.3
"""The share of the columns in the middle half of the range around them. Stripes have about 0.6,
and bars of two levels hardly any."""
_MOST_REPEATED = 0.7
"""The correlation of the offsets with themselves, some columns on. A weave's is near 1."""
_AMPLIFIERS = 4
"""A sensor's columns take turns among up to so many, which is no weave."""
_CLOCK = 5
"""In columns. Interference from a sensor's clock repeats this soon."""


def stripe_sizes(planes: Sequence[Array], nodata: float | None) -> tuple[float, float]:
    """The sd of the rows' offsets, and of the columns'. Planes are (height, width, channels)."""
    some = planes[:: -(-len(planes) // _MOST_PLANES)]
    rows = _agreed([_column_stripes(plane.swapaxes(0, 1), nodata) for plane in some])
    return rows, _agreed([_column_stripes(plane, nodata) for plane in some])


def _agreed(sizes: Sequence[float]) -> float:
    """Half of the planes must show stripes. A plane whose picture hides them has no say in size."""
    found = [size for size in sizes if size]
    return float(np.median(found)) if 2 * len(found) >= len(sizes) else 0.0


def column_steps(plane: Array) -> Array:
    """(parts, width - 1, ...): the typical step to the next column, in each stretch of rows."""
    steps = np.diff(plane, axis=1)
    length = len(steps) // PARTS
    parts = np.moveaxis(steps[: PARTS * length].reshape(PARTS, length, *steps.shape[1:]), 1, -1)
    middle = np.sort(np.nan_to_num(parts, posinf=0, neginf=0))[
        ..., length // 4 : length - length // 4
    ]
    return np.asarray(middle.mean(axis=-1, dtype=float))


def shared_lines(plane: Array) -> float:
    """The sd of fine lines that run down most columns, whether they are stripes or picture."""
    profiles = _profiles(plane, None)
    return 0.0 if profiles is None else float(np.sqrt(max(_offset_variances(profiles, 1)[0], 0)))


def are_drawn_lines(plane: Array) -> bool:
    """Whether the `shared_lines` are bars, rules, threads or lines of text, and so no sensor's."""
    profiles = _profiles(plane, None)
    return profiles is not None and _are_drawn(plane, None, profiles)


def stripe_strength(plane: Array) -> float:
    """The RMS of the columns' mean levels about their running median, which follows the picture.

    Even and odd rows have their own noise, so the product of their means holds only what they
    share.
    """
    step = 2 * -(-len(plane) // (8 * _MOST_ALONG))
    profiles = np.stack([plane[start::step].mean(axis=0, dtype=float) for start in (0, step // 2)])
    padded = np.pad(profiles, ((0, 0), (_TREND // 2, _TREND // 2), (0, 0)), "edge")
    even, odd = profiles - np.median(sliding_window_view(padded, _TREND, axis=1), axis=-1)
    return float(np.sqrt(max(np.mean(even * odd), 0)))


def _profiles(plane: Array, nodata: float | None) -> Array | None:
    """(parts, columns, channels): the level across the picture, in each stretch of rows."""
    if min(plane.shape[:2]) < _SHORTEST:
        return None
    left = max(plane.shape[1] - _MOST_ACROSS, 0) // 2
    plane = plane[:: -(-len(plane) // _MOST_ALONG), left : left + _MOST_ACROSS, :4]
    values, missing = plane.astype(float), missing_samples(plane, nodata)
    if missing is not None:
        values[missing] = np.nan
    return column_steps(values).cumsum(axis=1)


def _are_drawn(plane: Array, nodata: float | None, profiles: Array) -> bool:
    rows = plane[:: len(plane) // _PROBED_ROWS, :_MOST_ACROSS, 0].astype(float)
    if (missing := missing_samples(rows, nodata)) is not None:
        rows[missing] = np.nan
    return (
        _are_bars(profiles.mean(axis=(0, 2)), _LEAST_BETWEEN)
        # In single rows, impulses and stars would pass for a second level.
        or _are_bars(rows, _LEAST_BETWEEN / 2, ignored=2)
        or _repeat(profiles)
    )


def _are_bars(rows: Array, least: float, ignored: int = 0) -> bool:
    """Whether the levels along `rows` keep to two, as in a barcode, a QR code or a ruled table.

    So many of the highest and lowest are `ignored` in each window.
    """
    windows = sliding_window_view(rows, _TREND, axis=-1)
    ordered, own = np.sort(windows), windows[..., _TREND // 2]
    low, high = ordered[..., ignored], ordered[..., -1 - ignored]
    is_between = np.abs(2 * own - low - high) < (high - low) / 2
    return bool(is_between.sum() < least * np.sum(high > low))


def _repeat(profiles: Array) -> bool:
    """Whether the columns' pattern comes round again, as threads or lines of text do."""
    steps = np.diff(profiles.mean(axis=(0, 2)))
    # The picture's few large edges must not decide.
    steps = steps.clip(*np.quantile(steps, [0.05, 0.95]))
    for turn in range(_AMPLIFIERS):
        steps[turn::_AMPLIFIERS] -= steps[turn::_AMPLIFIERS].mean()
    count = len(steps)
    lags = np.arange(2, count // 3)
    products = np.correlate(steps, steps, "full")[count - 1 + lags] / (count - lags)
    repeats = products > max(_MOST_REPEATED, _CHANCE / np.sqrt(count)) * steps.var()
    return bool(repeats.any() and not repeats[lags <= _CLOCK].any())


def _offset_variances(profiles: Array, lag: int) -> tuple[float, float]:
    """The variance of the offsets that all parts share: a lower bound, and the estimate.

    It is the covariance, between pairs of parts, of the profile's second differences at this `lag`.
    """
    bends = profiles[:, : -2 * lag] - 2 * profiles[:, lag:-lag] + profiles[:, 2 * lag :]
    pairs = [(bends[a] + bends[b], bends[a] - bends[b]) for a, b in combinations(range(PARTS), 2)]
    alike, unlike = (SD_PER_MAD * np.median(np.abs(pairs), axis=(2, 3)).T) ** 2 / 24
    sure = alike - unlike * (1 + _CHANCE * 3 / np.sqrt(bends.shape[1]))
    return float(np.sort(sure)[1]), float(np.median(alike - unlike))


def _column_stripes(plane: Array, nodata: float | None) -> float:
    if (profiles := _profiles(plane, nodata)) is None:
        return 0.0
    # Independent offsets give one variance at every lag. Gratings and edges do not.
    sure, likeliest = zip(*(_offset_variances(profiles, lag) for lag in (1, 2, 3)), strict=True)
    least, most = min(sure), max(sure)
    # A colour mosaic gives none at a lag of its own period.
    if least <= 0 or min(_offset_variances(profiles, lag)[1] for lag in (4, 6)) < least / 4:
        return 0.0
    if _are_drawn(plane, nodata, profiles):
        return 0.0
    return float(np.sqrt(min(likeliest) * np.clip(8 * least / most - 1, 0, 1)))
