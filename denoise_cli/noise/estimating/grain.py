"""Measure a picture's grain as noise, once the user or a header has said that it is noise.

No network has a say, since it would know sand for sand. The spectrum is that of the quieter
blocks, and each block's level is its power at the frequencies that hold least of the picture.
"""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.estimating.blocks import CORE, FEWEST_BLOCKS, SIDE, filled
from denoise_cli.noise.estimating.fit import Readings
from denoise_cli.noise.model import spectrum

_COARSEST = 4
"""The knot, at 8 pixels a cycle, below which the spectrum is taken to be level."""
_LOWEST_INDEX = 3
"""Of the DCT coefficients that count as grain."""
_GROUPS = 5
"""By brightness. The quieter half of each is read."""
_MOST_TIES = 0.6
"""The share of equal neighbours beyond which a block is padding, text or a highlight."""
_UNCERTAINTY = 0.3
"""Of one block's log variance."""


def read_grain(windows: Array) -> tuple[list[Readings], Array, Array] | None:
    """Readings for each of one or three channels, log amplitudes by knot, and the log direction."""
    cores = filled(windows)[CORE]
    ties = (cores[..., 1:, 1:] == cores[..., :-1, :-1]).all(axis=1).mean(axis=(1, 2))
    cores = cores[ties < _MOST_TIES]
    if len(cores) < 2 * FEWEST_BLOCKS:
        return None
    basis, is_fine = spectrum.dct_basis(SIDE), np.hypot(*np.indices((SIDE, SIDE))) >= _LOWEST_INDEX
    powers = np.square(basis @ cores @ basis.T)[..., is_fine].mean(axis=-1)
    levels = cores.mean(axis=(2, 3))
    quiet = _quieter_halves(levels.mean(axis=1), powers.mean(axis=1))
    cores, powers, levels = cores[quiet], powers[quiet], levels[quiet]
    unit = (cores - levels[..., None, None]) / np.sqrt(powers.mean(axis=1))[:, None, None, None]
    if unit.shape[1] == 3:
        unit = np.einsum("oc,bcyx->boyx", spectrum.OPPONENT, unit)
    direction = spectrum.fitted_spectrum(unit[:, 0])[1]
    rows = []
    for plane in unit.swapaxes(0, 1):
        row = np.array(spectrum.fitted_spectrum(plane)[0][0])
        row[:_COARSEST] = row[_COARSEST]
        expected = spectrum.coefficient_variances(row, basis, 0, direction)[is_fine].mean()
        found = np.median(np.square(basis @ plane @ basis.T)[:, is_fine].mean(axis=1))
        rows.append(np.log(row) + np.log(found / expected + 1e-6) / 2)
    # All get one place, since a level that varied over the picture would follow its content.
    zeros, places = np.zeros(len(cores)), np.zeros((len(cores), 2))
    readings = [
        Readings(level, np.log(power + 1e-300), zeros + _UNCERTAINTY, zeros, zeros, places)
        for level, power in zip(levels.T, powers.T, strict=True)
    ]
    return readings, np.array(rows), np.log(direction)


def _quieter_halves(levels: Array, powers: Array) -> Array:
    groups = np.array_split(np.argsort(levels), min(_GROUPS, len(levels) // FEWEST_BLOCKS))
    return np.concatenate([each[powers[each] <= np.median(powers[each])] for each in groups])
