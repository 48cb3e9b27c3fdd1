"""Drawn scenes that resemble noise, of kinds that the corpus has too few of. Each is 0 to 255."""

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import ndimage

from denoise_cli.common.samples import Array
from training.scenes import clouds, log_uniform, scattered, texture


def _coloured(rng: Generator, cover: Array) -> Array:
    """Ink on paper."""
    channels = rng.choice([1, 3], p=[0.65, 0.35])
    ink, paper = rng.uniform(0, 90, channels), rng.uniform(160, 255, channels)
    if rng.random() < 0.5:
        ink, paper = 0 * ink, 0 * paper + 255
    return paper + (ink - paper) * cover[..., None]


def _enlarged(rng: Generator, cells: Array, size: int, module: float) -> Array:
    """As a screen, a resize or a camera shows square modules."""
    turn = rng.choice([0, rng.normal(0, 0.2)], p=[0.75, 0.25]) if module > 1.5 else 0
    matrix = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) / module
    order, blur = rng.choice([0, 0, 1]), rng.choice([0, 0, rng.uniform(0.2, 0.4) * module])
    shown = ndimage.affine_transform(cells, matrix, 0, (size, size), order=order, mode="grid-wrap")
    return ndimage.gaussian_filter(shown, blur)


def code(rng: Generator, size: int) -> Array:
    """A matrix code or a barcode."""
    cells = 1.0 * (rng.random((size, size)) < 0.5)
    cells = cells[:1].repeat(size, axis=0) if rng.random() < 0.15 else cells
    cover = _enlarged(rng, cells, size, rng.choice([1, 1, 2, 3, rng.uniform(1.2, 6)]))
    if margin := rng.choice([0, size // 10]):
        cover = np.pad(cover[margin:-margin, margin:-margin], margin)
    return _coloured(rng, cover)


def pixel_art(rng: Generator, size: int) -> Array:
    palette = rng.uniform(0, 255, (rng.integers(3, 17), rng.choice([1, 3, 3])))
    surface = clouds(rng, size, rng.uniform(0, 1.5)).astype(float)
    cells = np.digitize(surface, np.sort(rng.normal(size=len(palette) - 1)))
    module = rng.choice([1, 1, 2, 3, 4])
    return palette[cells.repeat(module, axis=0).repeat(module, axis=1)[:size, :size]]


def dots(rng: Generator, size: int) -> Array:
    """A stipple, a halftone or a painted speckle: dots on a jittered lattice."""
    pitch, turn = log_uniform(rng, 3.5, 12), rng.uniform(0, np.pi)
    rows, columns = np.mgrid[-size : size : pitch * 0.87, -size:size:pitch]
    lattice = (columns + pitch / 2 * (np.arange(len(rows)) % 2)[:, None] + 1j * rows).ravel()
    jitter = rng.normal(0, pitch * log_uniform(rng, 0.01, 0.5), (len(lattice), 2)) @ [1, 1j]
    centres = lattice * np.exp(1j * turn) + jitter + size * (0.5 + 0.5j)
    centres = centres[
        (np.abs(centres.real / size - 0.5) < 0.5) & (np.abs(centres.imag / size - 0.5) < 0.5)
    ]
    tone = (rng.uniform(0.2, 0.4) + 0.08 * clouds(rng, size)).clip(0.05)
    radii = pitch * tone[centres.imag.astype(int), centres.real.astype(int)]
    page = Image.new("L", (3 * size, 3 * size))
    draw = ImageDraw.Draw(page)
    for centre, radius in zip(3 * centres, 3 * radii, strict=True):
        draw.circle((centre.real, centre.imag), radius, 255)
    cover = np.asarray(page.reduce(3)) / 255
    return _coloured(rng, ndimage.gaussian_filter(cover, rng.choice([0, rng.uniform(0.3, 1)])))


def swarm(rng: Generator, size: int) -> Array:
    """A star cluster or a seeded flow: sharp points, often in colours, stretched for display."""
    count = int(size * size * log_uniform(rng, 0.02, 0.5))
    heights = np.minimum(rng.random(count) ** -rng.uniform(0.3, 1.6), 3e3)
    points = scattered(rng, size, heights) * np.exp(rng.uniform(0, 0.6) * clouds(rng, size, 2.5))
    points = points[..., None]
    if rng.random() < 0.55:
        warmth = rng.normal(0, log_uniform(rng, 0.05, 0.5), (size, size, 1))
        points = points * np.exp(warmth * [1, rng.uniform(-0.3, 0.3), -1])
    width = log_uniform(rng, 0.45, 1.4)
    light = ndimage.gaussian_filter(points, width, axes=(0, 1))
    light += rng.uniform(0, 0.8) * ndimage.gaussian_filter(light, 3 * width, axes=(0, 1))
    light = (light - np.quantile(light, 0.01) * rng.random()).clip(0)
    light /= np.quantile(light, 1 - log_uniform(rng, 1e-3, 0.06))
    knee = log_uniform(rng, 0.05, 5)
    shown = (np.arcsinh(light / knee) / np.arcsinh(1 / knee)).clip(0, 1)
    black = rng.uniform(0, 40)
    return black + (255 - black) * shown


def gravel(rng: Generator, size: int) -> Array:
    """Grains in raking light, with dark crevices between them."""
    grain = log_uniform(rng, 0.9, 3)
    height = ndimage.gaussian_filter(rng.normal(size=(2 * size, 2 * size)), grain)
    height = np.abs(height / height.std()) ** rng.uniform(0.5, 1)
    down, across = np.gradient(height * grain * rng.uniform(1, 4))
    turn, raking = rng.uniform(0, 2 * np.pi), rng.uniform(0.4, 2)
    lit = (1 + raking * (down * np.cos(turn) + across * np.sin(turn))).clip(0)
    lit *= (height + 0.1) ** rng.uniform(0, 0.8) / np.sqrt(1 + down**2 + across**2)
    lit = lit.reshape(size, 2, size, 2).mean(axis=(1, 3))
    lit = (lit / lit.mean() + rng.uniform(0.05, 1)) * np.exp(0.12 * clouds(rng, size, 1.5))
    tint = rng.uniform(0.65, 1, rng.choice([1, 3]))
    return rng.uniform(90, 200) * (lit[..., None] / lit.mean() * tint) ** (1 / 2.2)


def wide_field(rng: Generator, size: int) -> Array:
    """The Milky Way at a scale where many stars share a pixel, and few spill out of theirs."""
    density = np.exp(rng.uniform(0, 0.7) * clouds(rng, 2 * size, rng.uniform(1.4, 2.4)))
    count = int(size * size * log_uniform(rng, 0.3, 6))
    heights = np.minimum(rng.random(count) ** -rng.uniform(0.35, 1), 1e4)
    points = (scattered(rng, 2 * size, heights) * density)[..., None]
    if rng.random() < 0.4:
        warmth = rng.normal(0, log_uniform(rng, 0.05, 0.4), points.shape)
        points = points * np.exp(warmth * [1, rng.uniform(-0.3, 0.3), -1])
    light = ndimage.gaussian_filter(points, rng.uniform(0.1, 1), axes=(0, 1))
    light = light.reshape(size, 2, size, 2, -1).mean(axis=(1, 3))
    glow = rng.uniform(0, 2) * np.exp(rng.uniform(0, 0.6) * clouds(rng, size))
    light = light / np.quantile(light, 0.85) + glow[..., None] * rng.uniform(0.3, 1, light.shape[2])
    light = light ** rng.choice([1, rng.uniform(0.4, 1)])
    return light * rng.uniform(120, 255) / np.quantile(light, 0.997)


def cloth(rng: Generator, size: int) -> Array:
    """A weave of a few pixels a thread, whose threads and crossings all differ a little."""
    pitch, repeat = rng.choice([1, 2, 3, rng.uniform(1.2, 4)]), rng.integers(2, 6)
    rows, columns = np.indices((size, size))
    on_top = (rows + rng.integers(1, repeat) * columns) % repeat < repeat / 2
    slubs = rng.normal(size=(2, size, size))
    slubs = ndimage.gaussian_filter1d(slubs, log_uniform(rng, 0.5, 8), axis=2)
    warp, weft = slubs / slubs.std() + rng.uniform(0, 1) * rng.normal(size=(2, size, 1))
    crossings = np.where(on_top, warp.T + rng.uniform(0.5, 3), weft)
    crossings += rng.uniform(0, 1) * rng.normal(size=crossings.shape)
    shown = _enlarged(rng, crossings, size, pitch)[..., None] * log_uniform(rng, 0.02, 0.2)
    return rng.uniform(70, 200, rng.choice([1, 3])) * (1 + shown)


def surface(rng: Generator, size: int) -> Array:
    """Sand, plaster or felt in colour. It fills the frame, and only its brightness varies much."""
    grain = ndimage.gaussian_filter(clouds(rng, size, rng.uniform(0, 0.9)), rng.uniform(0, 0.7))
    grain = grain / grain.std() * np.exp(rng.uniform(0, 0.25) * clouds(rng, size))
    grain = grain + rng.normal(0, 0.08) * grain**2 + rng.uniform(0, 0.5) * clouds(rng, size, 2)
    ground = rng.uniform(90, 190) * rng.uniform(rng.choice([0.6, 0.97]), 1, 3)
    tint = (ground / ground.mean()) ** rng.choice([0, rng.random()])
    return (ground + log_uniform(rng, 4, 35) * grain[..., None] * tint).clip(0, 255).astype("f4")


SHARES = {code: 0.1, pixel_art: 0.04, dots: 0.06, swarm: 0.2, gravel: 0.08}
SHARES |= {wide_field: 0.25, cloth: 0.11, texture: 0.16}


def any_of(rng: Generator, size: int) -> Array:
    draw = rng.choice([*SHARES], p=[*SHARES.values()])
    return np.atleast_3d(draw(rng, size)).clip(0, 255).astype(np.float32)
