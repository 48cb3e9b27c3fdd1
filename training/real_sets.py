"""The public sets of real noisy/clean pairs, and how each is scored. None is ever trained on."""

from collections.abc import Callable

import numpy as np

from denoise_cli.common.samples import Array


def psnr(result: Array, clean: Array) -> float:
    error = np.mean((np.clip(result, 0, 255).astype(np.float64) - clean) ** 2)
    return float(10 * np.log10(255**2 / max(error, 1e-5)))


def fitted_psnr(result: Array, clean: Array) -> float:
    """For a reference taken at another exposure."""
    gain, offset = np.polyfit(result.ravel().astype(float), clean.ravel().astype(float), 1)
    return psnr(gain * result + offset, clean)


def windowed_psnr(result: Array, clean: Array) -> float:
    """For CT, in the soft-tissue window of -160 to 240 HU."""
    return psnr(*((np.clip(each, -160, 240) + 160.0) * 255 / 400 for each in (result, clean)))


REFERENCED: dict[str, Callable[[Array, Array], float]] = {
    "field/phone": psnr,
    "field/fluorescence": psnr,
    "field/low-light": fitted_psnr,
    "field/ct": windowed_psnr,
    "field/oct": psnr,
    "camera-noise": psnr,
    "camera-noise-jpeg": psnr,
    "confocal": psnr,
}
