"""A camera's chain: mosaic, photons, demosaicing, colour matrix, tone curve, sharpening, JPEG.

The ranges cover the residuals of real phones and system cameras: a correlation of 0.35 to 0.7
between neighbours in luminance, and 0.6 to 0.95 in chroma.
"""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from denoise_cli.noise.model.spectrum import OPPONENT
from denoise_cli.samples import Array
from training.scenes import log_uniform


def jpeg(pixels: Array, quality: int, subsampling: int = 0) -> Array:
    stream = io.BytesIO()
    picture = Image.fromarray(pixels.round().clip(0, 255).astype(np.uint8).squeeze())
    picture.save(stream, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(stream), np.float32).reshape(pixels.shape)


def _demosaiced(mosaic: Array, sites: Array, borrowed: float) -> Array:
    """Bilinear, and then each colour borrows the detail of the one that was measured there."""
    tent = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32) / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]], np.float32) / 4
    colours = [
        ndimage.correlate(mosaic * sites[..., index], taps, mode="mirror")
        for index, taps in enumerate((tent, cross, tent))
    ]
    far = np.pad(mosaic, 2, "reflect")
    detail = mosaic - (far[:-4, 2:-2] + far[4:, 2:-2] + far[2:-2, :-4] + far[2:-2, 4:]) / 4
    return np.dstack(colours) + borrowed * detail[..., None] * ~sites


def _toned(linear: Array) -> Array:
    linear = linear.clip(0, 1)
    return 255 * np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def photographed(rng: Generator, scene: Array) -> tuple[Array, Array]:
    """What a camera makes of a colour scene with endless light, and with little."""
    value = scene / 255
    linear = np.where(value < 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)
    leak = rng.uniform(0.3, 1.3) * rng.uniform(0.6, 1.4, (3, 3))
    leak *= np.array([[0, 0.3, 0.06], [0.12, 0, 0.18], [0.04, 0.3, 0]])
    sensor = (leak + np.diag(1 - leak.sum(axis=1))).astype(np.float32)
    sites = np.roll(np.indices(scene.shape[:2]) % 2, rng.integers(2, size=2), (1, 2)).sum(axis=0)
    balance = np.array([rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.4)], np.float32)[sites]
    sites = sites[..., None] == np.arange(3)
    exposure = rng.choice([1, log_uniform(rng, 0.04, 1)])
    raw = (exposure * linear @ sensor.T * sites).sum(axis=2, dtype=np.float32) / balance
    processed = rng.random() < 0.5
    gain = log_uniform(rng, 1e-4, 5e-3 if processed else 1.2e-2) * np.sqrt(exposure)
    spread = np.sqrt(gain * raw.clip(0) + (gain * log_uniform(rng, 0.7, 5)) ** 2)
    noisy = raw + spread * rng.standard_normal(raw.shape, np.float32)
    noisy = noisy.clip(0) if rng.random() < 0.3 else noisy
    borrowed = rng.choice([0, 0.55, 0.55, 0.55, rng.uniform(0.3, 0.8)])
    matrix = np.linalg.inv(sensor).T
    pair = [_toned(_demosaiced(each * balance, sites, borrowed) @ matrix) for each in (raw, noisy)]
    if not processed:
        return pair[0].astype(np.float32), pair[1].astype(np.float32)
    soft, chroma, sharp = rng.uniform(0.3, 0.9), log_uniform(rng, 0.8, 3.5), rng.uniform(0, 1.2)
    chroma_share, calmed = rng.uniform(0.3, 1), rng.uniform(0.5, 1)
    clean, noise = pair[0] @ OPPONENT.T, (pair[1] - pair[0]) @ OPPONENT.T
    # A camera's own filter smooths the noise more than the picture.
    for planes, reach in ((clean, 0.5), (noise, 1.0)):
        light = ndimage.gaussian_filter(planes[..., 0], soft * reach)
        planes[..., 0] = light + sharp * (light - ndimage.gaussian_filter(light, 1.2))
        planes[..., 1:] = ndimage.gaussian_filter(planes[..., 1:], (chroma * reach,) * 2 + (0,))
    noise *= np.array([calmed, chroma_share, chroma_share])
    clean, noisy = (clean @ OPPONENT).clip(0, 255), ((clean + noise) @ OPPONENT).clip(0, 255)
    if rng.random() < 0.7:
        noisy = jpeg(noisy, int(rng.integers(88, 100)), int(rng.integers(3)))
    return clean.astype(np.float32), noisy.astype(np.float32)
