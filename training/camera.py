"""A camera's chain: mosaic, photons, demosaicing, colour matrix, tone curve, sharpening, JPEG.

The ranges cover real phones and system cameras, as `benchmarks/realism.py` measures them.
"""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage, special

from denoise_cli.common.samples import Array
from denoise_cli.noise.model.spectrum import OPPONENT
from training.scenes import log_uniform, softened

SHARP_SHARE = 0.15
"""Of scenes that reach the sensor unblurred. A real lens leaves little of the finest detail."""
CLIPPED_SHARE = 0.8
"""Of raw pictures that are cut off at the black level, as most developers do."""
PROCESSED_SHARE = 0.6
"""Of pictures that pass through the camera's own noise reduction. The rest are developed raws."""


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


def photographed(rng: Generator, scene: Array) -> tuple[Array, Array, bool]:
    """What a camera makes of a colour scene from the mean of many raw frames, and from one.

    The last value says whether the camera's own noise reduction ran.
    """
    if rng.random() > SHARP_SHARE:
        scene = softened(scene, rng.uniform(0.4, 1.5), log_uniform(rng, 0.2, 1))
    # From nearly grey streets to fruit and printed colours.
    grey = scene.mean(axis=2, keepdims=True)
    scene = (grey + log_uniform(rng, 0.4, 2.5) * (scene - grey)).clip(0, 255)
    if rng.random() > PROCESSED_SHARE:
        return *_developed(rng, scene, log_uniform(rng, 2e-4, 2e-2))[:2], False
    clean, noisy, opposite = _developed(rng, scene, log_uniform(rng, 3e-4, 1e-2))
    # A camera removes most noise before its tone curve, so the curve biases little of it.
    return *_processed(rng, clean, clean + (noisy - opposite) / 2), True


def _developed(rng: Generator, scene: Array, gain: float) -> tuple[Array, Array, Array]:
    """The clean picture, the noisy one, and one whose raw noise has the opposite sign.

    `gain` is one photon's share of white at full exposure.
    """
    value = scene / 255
    linear = np.where(value < 0.04045, value / 12.92, ((value + 0.055) / 1.055) ** 2.4)
    leak = rng.uniform(0.3, 1.3) * rng.uniform(0.6, 1.4, (3, 3))
    leak *= np.array([[0, 0.3, 0.06], [0.12, 0, 0.18], [0.04, 0.3, 0]])
    sensor = (leak + np.diag(1 - leak.sum(axis=1))).astype(np.float32)
    sites = np.roll(np.indices(scene.shape[:2]) % 2, rng.integers(2, size=2), (1, 2)).sum(axis=0)
    balance = np.array([rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.4)], np.float32)[sites]
    sites = sites[..., None] == np.arange(3)
    exposure = float(rng.choice([1, log_uniform(rng, 0.04, 1)]))
    raw = (exposure * linear @ sensor.T * sites).sum(axis=2, dtype=np.float32) / balance
    gain *= exposure**0.5
    spread = np.sqrt(gain * raw.clip(0) + (gain * log_uniform(rng, 0.7, 5)) ** 2)
    noise = spread * rng.standard_normal(raw.shape, np.float32)
    black, averaged = -np.inf, raw
    if rng.random() < CLIPPED_SHARE:
        # What is cut off is gone from every frame, so the mean of many frames lacks it too.
        black, above = 0, raw / spread
        averaged = raw * special.ndtr(above) + spread * np.exp(-(above**2) / 2) / np.sqrt(2 * np.pi)
    borrowed = float(rng.choice([0, 0.55, 0.55, 0.55, rng.uniform(0.3, 0.8)]))
    matrix = np.linalg.inv(sensor).T
    clean, noisy, opposite = (
        _toned(_demosaiced(each * balance, sites, borrowed) @ matrix).astype(np.float32)
        for each in (averaged, (raw + noise).clip(black), (raw - noise).clip(black))
    )
    return clean, noisy, opposite


def _processed(rng: Generator, clean: Array, noisy: Array) -> tuple[Array, Array]:
    """After a camera's noise reduction, sharpening and JPEG."""
    blur, chroma_blur = rng.uniform(0.35, 1.1), log_uniform(rng, 0.9, 3)
    sharpening = rng.uniform(0, 1.5)
    clean, noise = clean @ OPPONENT.T, (noisy - clean) @ OPPONENT.T
    # The camera's filter smooths the noise more than the picture.
    for planes, share in ((clean, 0.5), (noise, 1.0)):
        light = ndimage.gaussian_filter(planes[..., 0], blur * share)
        planes[..., 0] = light + sharpening * (light - ndimage.gaussian_filter(light, 1.2))
        planes[..., 1:] = ndimage.gaussian_filter(planes[..., 1:], chroma_blur * share, axes=(0, 1))
    # Its window is small, so blotches pass where finer grain does not.
    blotches = ndimage.gaussian_filter(noise[..., 0], log_uniform(rng, 0.9, 5))
    noise[..., 0] += rng.uniform(0, 0.7) * (blotches - noise[..., 0])
    chroma_left = log_uniform(rng, 0.45, 1.4)
    noise *= np.array([1, chroma_left, chroma_left], np.float32) * rng.uniform(0.7, 1)
    # It also holds back at edges, which leaves them noisier than flat ground.
    slope = ndimage.gaussian_gradient_magnitude(clean[..., 0], rng.uniform(1, 2))
    edges = slope / (slope + log_uniform(rng, 0.3, 2) * noise[..., 0].std() + 1e-6)
    louder = 1 + rng.uniform(0, 1.7) ** 2 * edges
    noise *= (louder / np.sqrt(louder.mean()))[..., None]
    clean, noisy = (clean @ OPPONENT).clip(0, 255), ((clean + noise) @ OPPONENT).clip(0, 255)
    if rng.random() < 0.75:
        noisy = jpeg(noisy, int(rng.integers(88, 100)), int(rng.integers(3)))
    return clean, noisy
