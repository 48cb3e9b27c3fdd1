"""Seeded scenes whose truth is known. Each is float32, and 0 to 255 unless it says otherwise."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from denoise_cli.common.samples import Array

LUMA = np.array([[0.3], [0.59], [0.11]], np.float32)
_LETTERS = list("etaoinshrdlucmfwypvbgkqjxzETAOINSHRD0123456789.,;()      ")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def clouds(rng: Generator, size: int, slope: float = 2.0) -> Array:
    """A random surface of sd 1, whose amplitude falls as frequency to the power `slope`."""
    frequency = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size))
    frequency[0, 0] = np.inf
    surface = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(size, size))) / frequency**slope)
    return (surface / surface.std()).astype(np.float32)


def _stretched(scene: Array, low: float = 0, high: float = 255) -> Array:
    return (low + (high - low) * (scene - scene.min()) / (np.ptp(scene) + 1e-9)).astype(np.float32)


def softened(scene: Array, blur: float, contrast: float) -> Array:
    """`scene` under a Gaussian `blur`, with its local contrast multiplied by `contrast`."""
    surroundings = ndimage.uniform_filter(scene, 25, axes=(0, 1))
    surroundings = ndimage.uniform_filter(surroundings, 25, axes=(0, 1))
    sharp = ndimage.gaussian_filter(scene, blur, axes=(0, 1))
    return (surroundings + contrast * (sharp - surroundings)).clip(0)


def scattered(rng: Generator, size: int, heights: Array) -> Array:
    scene = np.zeros((size, size), np.float32)
    np.add.at(scene, tuple(rng.integers(size, size=(2, len(heights)))), heights)
    return scene


def photograph(rng: Generator, size: int, pictures: Sequence[Array], zoom: float = 0) -> Array:
    """A crop of one of `pictures`. Enlarged ones stand for a large sensor's soft detail."""
    picture = pictures[rng.integers(len(pictures))]
    zoom = zoom or rng.choice([1, rng.uniform(0.6, 1), log_uniform(rng, 1, 5)], p=[0.5, 0.2, 0.3])
    side = min(round(size / zoom), *picture.shape[:2])
    top, left = (rng.integers(length - side + 1) for length in picture.shape[:2])
    crop = np.atleast_3d(picture[top : top + side, left : left + side]).astype(np.float32)
    planes = [Image.fromarray(np.ascontiguousarray(plane)) for plane in np.moveaxis(crop, -1, 0)]
    resized = np.dstack([plane.resize((size, size), Image.Resampling.LANCZOS) for plane in planes])
    return np.clip(resized, 0, 255).squeeze()


def all_texture(rng: Generator, size: int, pictures: Sequence[Array]) -> Array:
    """Of several crops, the one whose smoothest parts are roughest: grass, fur, gravel, leaves."""

    def roughness(crop: Array) -> float:
        grey = np.atleast_3d(crop).mean(axis=2)[: size // 8 * 8, : size // 8 * 8]
        bends = np.abs(ndimage.laplace(grey)).reshape(size // 8, 8, -1, 8).mean(axis=(1, 3))
        return float(np.quantile(bends, 0.2))

    zooms = np.minimum(rng.uniform(0.4, 1.3, rng.choice([4, 10])), 1)
    return max((photograph(rng, size, pictures, zoom) for zoom in zooms), key=roughness)


def patterned(rng: Generator, scene: Array) -> Array:
    """`scene` in colour, with stripes or checks on parts of it that bend as cloth does."""
    size = len(scene)
    for _ in range(rng.integers(1, 4)):
        y, x = np.mgrid[:size, :size] + log_uniform(rng, 0.3, 10) * clouds(rng, size, 3)
        angle = rng.choice([0, np.pi / 2, *rng.uniform(0, np.pi, 4)]) + rng.normal(0, 0.03)
        step, sharpness = 2 * np.pi / log_uniform(rng, 2.1, 18), log_uniform(rng, 0.3, 3)
        angles = angle, angle + rng.normal(np.pi / 2, 0.2)
        waves = [np.sin(step * (np.cos(a) * x + np.sin(a) * y)) for a in angles]
        along, over = (np.tanh(sharpness * (wave + rng.normal(0, 0.3))) for wave in waves)
        pattern = (along, along, along * over, along + over)[rng.integers(4)]
        # The finest patterns keep their contrast, or all that is near Nyquist would pass for noise.
        pattern = ndimage.gaussian_filter(pattern - pattern.mean(), rng.uniform(0, 0.6))
        pattern /= pattern.std() + 1e-6
        cover = (0.5 + 8 * (clouds(rng, size, 2.5) - rng.uniform(0, 1.2))).clip(0, 1)
        depth = log_uniform(rng, 0.03, 0.3) * np.exp(0.3 * clouds(rng, size))
        tint = 1 + rng.choice([0, 0.4]) * rng.normal(size=3)
        scene = scene * (1 + (cover * depth * pattern)[..., None] * tint)
    return scene.clip(0, 255).astype(np.float32)


def grainy(rng: Generator, scene: Array) -> Array:
    """`scene` with a lawn, gravel or plaster on part of it: detail that is nearly white noise."""
    size, grey = len(scene), ndimage.gaussian_filter(scene.mean(axis=2), 2)
    is_object = rng.random() < 0.6
    guide = np.abs(grey - rng.choice(grey.ravel())) if is_object else clouds(rng, size, 2.5)
    cover = ndimage.gaussian_filter(1.0 * (guide <= np.quantile(guide, rng.uniform(0.15, 0.6))), 1)
    if not is_object:
        scene = scene + cover[..., None] * (rng.uniform(60, 200) - scene) * rng.uniform(0.5, 1)
    grain = clouds(rng, size, rng.uniform(0.1, 0.9))
    grain = ndimage.gaussian_filter(grain, rng.uniform(0.1, 0.65, 2))
    depth = log_uniform(rng, 2, 14) * np.exp(rng.uniform(0.1, 0.4) * clouds(rng, size))
    return (scene + (cover * depth * grain / grain.std())[..., None]).clip(0, 255).astype("f4")


def blobs(rng: Generator, size: int) -> Array:
    """Small, smooth and bright objects, so close together that every block holds some."""
    surface = ndimage.gaussian_filter(rng.normal(size=(size, size)), log_uniform(rng, 1.3, 5))
    light = (surface / surface.std() - rng.uniform(-0.8, 0.8)).clip(0) ** rng.uniform(1, 2)
    return _stretched(
        ndimage.gaussian_filter(light, rng.uniform(0.3, 1.5)), log_uniform(rng, 1, 30)
    )


def leaves(rng: Generator, size: int) -> Array:
    """Discs and polygons of every size that hide each other, in colour."""
    canvas = Image.new("RGB", (2 * size, 2 * size), (128, 128, 128))
    draw, smallest = ImageDraw.Draw(canvas), log_uniform(rng, 3, 20)
    radii = smallest / np.sqrt(rng.uniform(1e-3, 1, min(int((size / smallest) ** 2), 30_000) + 9))
    tints = rng.uniform(20, 235, (len(radii), 1)) + rng.normal(size=(len(radii), 3)) * 20
    for radius, tint, (x, y) in zip(
        radii, tints, rng.random((len(radii), 2)) * 2 * size, strict=True
    ):
        fill = tuple(tint.clip(0, 255).astype(int))
        if int(x) % 2:
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), fill)
        else:
            draw.regular_polygon((x, y, radius), 3 + int(y) % 3, x * 7 % 360, fill)
    shade = 1 + rng.uniform(0, 0.1) * clouds(rng, size)[..., None]
    blur = rng.uniform(0, 0.9)
    return ndimage.gaussian_filter(canvas.reduce(2) * shade, (blur, blur, 0)).clip(0, 255)


def stars(rng: Generator, size: int) -> Array:
    """Photons: a sky with stars, sparse or crowded, whose peaks span five decades."""
    sky, count = log_uniform(rng, 5, 2000), int(size * size * log_uniform(rng, 3e-4, 0.06)) + 2
    heights = np.minimum(rng.random(count) ** -rng.uniform(0.9, 2), 1e5) * np.sqrt(sky)
    points, width = scattered(rng, size, heights * log_uniform(rng, 0.5, 6)), rng.uniform(0.65, 2)
    wings = rng.uniform(0, 0.25) * ndimage.gaussian_filter(points, 3 * width)
    light = (ndimage.gaussian_filter(points, width) + wings) * 2 * np.pi * width**2
    return (light + sky * np.exp(log_uniform(rng, 0.003, 0.4) * clouds(rng, size))).astype("f4")


def spots(rng: Generator, size: int) -> Array:
    """Molecules of like brightness, up to so many that they overlap everywhere."""
    heights = rng.uniform(0.3, 1, int(size * size * log_uniform(rng, 1e-3, 0.08)) + 1)
    light = ndimage.gaussian_filter(scattered(rng, size, heights), rng.uniform(0.8, 2))
    return _stretched(light, rng.uniform(0, 30))


def crowded(rng: Generator, size: int) -> Array:
    """Stars or molecules that overlap everywhere, so that no patch of sky shows the noise alone."""
    count = int(size * size * log_uniform(rng, 0.015, 0.2))
    heights = np.minimum(rng.random(count) ** -rng.uniform(0.1, 1.2), 1e3)
    light = ndimage.gaussian_filter(scattered(rng, size, heights), rng.uniform(0.7, 1.8))
    return (light / np.quantile(light, 0.98) * rng.uniform(60, 220) + rng.uniform(0, 40)).astype(
        "f4"
    )


def cells(rng: Generator, size: int) -> Array:
    """Mottled nuclei, or membranes, through a microscope."""
    seeds = scattered(rng, size, np.ones(int(size * size * log_uniform(rng, 1e-4, 3e-3)) + 2))
    distance, nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)
    own = rng.uniform(0.25, 1, seeds.shape)[tuple(nearest)]
    body = own * (distance + 1.5 * clouds(rng, size) < rng.uniform(0.7, 1.6) * distance.mean())
    walls = ndimage.morphological_gradient(own, 2) > 0
    mottle = np.exp(rng.uniform(0.1, 0.5) * clouds(rng, size, rng.uniform(0.8, 1.6)))
    light = (body + walls * rng.choice([0, 0, 1, 4])) * mottle
    return _through_a_lens(rng, light)


def filaments(rng: Generator, size: int) -> Array:
    """Wandering threads, as of actin or mitochondria."""
    count, length = int(size * log_uniform(rng, 0.05, 1.5)) + 1, int(log_uniform(rng, 30, 400))
    angle = rng.normal(rng.uniform(0, 6), log_uniform(rng, 0.1, 5), (count, 1))
    angle = angle + rng.normal(0, log_uniform(rng, 0.005, 0.2), (count, length)).cumsum(axis=1)
    path = np.stack([np.sin(angle), np.cos(angle)]).cumsum(axis=2) / 2
    path = (path + rng.uniform(0, size, (2, count, 1))).astype(int) % size
    light = np.zeros((size, size), np.float32)
    np.add.at(light, tuple(path), rng.lognormal(0, 0.6, (count, 1)))
    return _through_a_lens(rng, light * np.exp(0.5 * clouds(rng, size, 1.6)))


def specimen(rng: Generator, size: int, pictures: Sequence[Array]) -> Array:
    """A photograph's outlines or highlights, glowing in the dark: more varied than drawn cells."""
    grey = np.atleast_3d(photograph(rng, size, pictures)).mean(axis=2)
    detail = grey - ndimage.gaussian_filter(grey, log_uniform(rng, 1.5, 12))
    light = (np.abs(detail), detail.clip(0), (-detail).clip(0), grey**3)[rng.integers(4)]
    return _through_a_lens(rng, light)


def _through_a_lens(rng: Generator, light: Array) -> Array:
    haze = rng.uniform(0, 2) ** 2 * ndimage.gaussian_filter(light, rng.uniform(4, 10))
    sharp = ndimage.gaussian_filter(light, log_uniform(rng, 0.7, 3))
    return _stretched(sharp + haze, log_uniform(rng, 0.5, 50))


def phantom(rng: Generator, size: int) -> Array:
    """A body in air: organs of even density, and folded tissue."""
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j].astype(np.float32)
    bend = 0.1 * rng.random() * clouds(rng, size, 2.5)
    body = np.hypot(y / rng.uniform(0.5, 1.3), x / rng.uniform(0.5, 1.3)) + bend < 1
    scene = np.full(y.shape, 1.0)
    for _ in range(rng.integers(4, 16)):
        (row, column), (tall, wide) = rng.uniform(-0.7, 0.7, 2), rng.uniform(0.15, 0.6, 2) ** 2
        inside = np.hypot((y - row) / tall, (x - column) / wide) + 3 * bend < 1
        scene[inside] = 1 + rng.normal() * rng.choice([0.04, 0.4])
    folds = np.tanh(3 * ndimage.gaussian_laplace(clouds(rng, size, 0.5), 1.5) / 0.1)
    scene *= 1 + rng.choice([0, 0.03, 0.3]) * folds * (clouds(rng, size) > -0.7)
    return _stretched(ndimage.gaussian_filter(scene.clip(0) * body, rng.uniform(0, 1)), 12, 240)


def text(rng: Generator, size: int) -> Array:
    height, paper, ink = int(log_uniform(rng, 9, 40)), rng.uniform(170, 255), rng.uniform(0, 90)
    page = Image.new("L", (size, size))
    draw, font = ImageDraw.Draw(page), ImageFont.load_default(height)
    for top in range(int(rng.integers(height)), size, int(height * rng.uniform(1.1, 2))):
        draw.text((2, top), "".join(rng.choice(_LETTERS, 3 * size // height)), 255, font)
    cover = ndimage.gaussian_filter(np.asarray(page, np.float32) / 255, rng.uniform(0, 0.9))
    return (paper + (ink - paper) * (cover if rng.random() < 0.85 else 1 - cover)).astype("f4")


def texture(rng: Generator, size: int) -> Array:
    """Fine detail everywhere: weaves, ridges and pebbles."""
    y, x = np.mgrid[:size, :size] + rng.uniform(0, 3) * clouds(rng, size)
    angle, period = rng.uniform(0, np.pi), log_uniform(rng, 3, 14)
    along, over = (
        2 * np.pi / period * (np.cos(a) * x + np.sin(a) * y) for a in (angle, angle + 1.6)
    )
    seeds = scattered(rng, size, np.ones(int(size * size / period**2 / 2) + 2))
    distance, nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)
    pebbles = rng.random(seeds.shape)[tuple(nearest)] - (distance / period) ** 2
    options = np.sin(along) * np.sin(over), np.tanh(2 * np.sin(along)), 3 * pebbles, 3 * pebbles
    scene = options[rng.integers(4)] * np.exp(0.3 * clouds(rng, size)) + 0.4 * clouds(
        rng, size, 1.5
    )
    return _stretched(
        ndimage.gaussian_filter(scene, rng.uniform(0.3, 0.8)), *rng.uniform((0, 170), (80, 255))
    )


def land(rng: Generator, size: int) -> Array:
    """Radar's view: fields and water, with scatterers up to a thousand times as bright."""
    seeds = scattered(rng, size, np.ones(int(size * size * log_uniform(rng, 1e-4, 6e-3)) + 2))
    nearest = ndimage.distance_transform_edt(
        seeds == 0, return_distances=False, return_indices=True
    )
    ground = rng.lognormal(0, rng.uniform(0.3, 1.3), seeds.shape)[tuple(nearest)]
    ground *= np.exp(rng.uniform(0, 0.4) * clouds(rng, size, 1.2))
    heights = 10 ** (1 + 2 * rng.random(int(size * size * log_uniform(rng, 2e-5, 5e-3))) ** 3)
    targets = scattered(rng, size, heights) * (clouds(rng, size) > -0.3)
    width = rng.choice([0, 0.6, 0.9])
    return 40 * ndimage.gaussian_filter(ground * (1 + targets * (1 + 6 * width**2)), width).astype(
        "f4"
    )


def layers(rng: Generator, size: int) -> Array:
    """A section through tissue, as of a retina: curved bands, and the shadows of vessels."""
    depth = np.arange(size)[:, None] + log_uniform(rng, 1, 25) * clouds(rng, size, 3)[:1]
    depth = depth + rng.uniform(0, 2) * clouds(rng, size, 2.2)
    edges = rng.uniform(-0.3, 0.6) * size + rng.exponential(rng.uniform(4, 18), 12).cumsum()
    brightness = np.concatenate([[0], rng.uniform(0.1, 1, len(edges) - 1), [0.3]])
    scene = brightness[np.searchsorted(edges, depth)]
    scene *= np.exp(-(depth - edges[-3]).clip(0) / rng.uniform(15, 80))
    scene *= 1 + rng.uniform(0, 0.25) * clouds(rng, size, rng.uniform(0.6, 1.4))
    scene *= 1 - 0.4 * (clouds(rng, size, 1)[:1] > 1.5) * (depth > edges[2])
    scene = ndimage.gaussian_filter(scene.clip(0), rng.uniform(0.7, 2))
    return (rng.uniform(50, 85) + rng.uniform(70, 160) * scene).clip(0, 255).astype(np.float32)


def plain(rng: Generator, size: int) -> Array:
    """Little or nothing: a flat field, shading, or a few soft layers."""
    bands = np.tanh(clouds(rng, size, 3) * log_uniform(rng, 0.3, 30)) * rng.choice([0, 5, 30])
    scene = rng.uniform(35, 210) + bands + rng.choice([0, 2, 10]) * clouds(rng, size, 2.5)
    return scene.clip(1, 255).astype(np.float32)


def cliffs(rng: Generator, size: int) -> Array:
    """In sd, about 0: plateaus, bars or stars that stand up to thousands of sd from the ground."""
    if rng.random() < 0.55:
        heights = 10 ** rng.uniform(0.7, rng.uniform(2.5, 5), int(log_uniform(rng, 8, 80)))
        width = log_uniform(rng, 0.5, 3)
        points = scattered(rng, size, heights) * 2 * np.pi * width**2
        wings = rng.choice([0, 0.1 * rng.random()]) * ndimage.gaussian_filter(points, 3 * width)
        return ndimage.gaussian_filter(points, width, truncate=6) + wings
    fineness = int(rng.choice([1, 1, 3]))  # Pixels that an edge crosses are mixed if it is above 1.
    side = fineness * size
    canvas = Image.new("F", (side, side))
    draw, highest = ImageDraw.Draw(canvas), log_uniform(rng, 20, 3000)
    for _ in range(rng.integers(3, 25)):
        (x, y), radius = rng.uniform(0, side, 2), side * log_uniform(rng, 0.015, 0.35)
        height, shape = highest * rng.uniform(-0.5, 1), rng.integers(4)
        if shape == 0:
            draw.line((x, y, *rng.uniform(0, side, 2)), height, int(fineness * rng.uniform(1, 6)))
        elif shape == 1:
            draw.regular_polygon((x, y, radius), 4, rng.choice([0, rng.uniform(0, 90)]), height)
        else:
            draw.circle((x, y), radius, height)
    blur = rng.choice([0, log_uniform(rng, 0.3, 2)], p=[0.6, 0.4])
    return ndimage.gaussian_filter(np.asarray(canvas.reduce(fineness)), blur)


def dense(rng: Generator, size: int) -> Array:
    """In sd, about 0: a code or a grain that stands far above the noise at every pixel."""
    module = int(rng.choice([1, 1, 2, 3]))
    draws = rng.normal(size=(-(-size // module),) * 2)
    levels = np.sign(draws - rng.choice([0, rng.normal()])) if rng.random() < 0.6 else draws
    levels = levels.repeat(module, 0).repeat(module, 1)[:size, :size]
    return ndimage.gaussian_filter(levels, rng.choice([0, rng.random()])) * log_uniform(rng, 2, 30)


def confetti(rng: Generator, size: int) -> Array:
    """In sd, about 0: small spots that differ more in colour than in light, as berries do."""
    canvas, cover = np.zeros((size, size, 3), np.float32), np.zeros((size, size, 1), np.float32)
    y, x = np.ogrid[:size, :size]
    usual, radius = rng.normal(size=3), log_uniform(rng, 1.2, 4)
    for row, column in rng.uniform(0, size, (int(log_uniform(rng, 4, 50)), 2)):
        tint = usual + rng.choice([0.2, 3]) * rng.normal(size=3)
        tint -= rng.uniform(0.4, 1.2) * tint.mean()
        tall, wide = radius * np.exp(rng.normal(0, 0.2, 2))
        cover[..., 0] = np.hypot((y - row) / tall, (x - column) / wide) < 1
        canvas += cover * tint * (log_uniform(rng, 3, 14) / np.linalg.norm(tint))
    return ndimage.gaussian_filter(canvas, rng.uniform(0, 1), axes=(0, 1))


SCENES: dict[str, Callable[[Generator, int], Array]] = {
    scene.__name__: scene
    for scene in (
        leaves,
        stars,
        spots,
        cells,
        filaments,
        phantom,
        text,
        texture,
        land,
        layers,
        plain,
    )
}
