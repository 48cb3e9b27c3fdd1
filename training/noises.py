"""Random noises for a scene, drawn by `degrade`'s own code wherever it has the kind."""

from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from denoise_cli.common.samples import Array
from denoise_cli.common.syntax import term_text
from denoise_cli.noise import parse_noise
from denoise_cli.noise.model.field import whole_field
from denoise_cli.noise.model.spectrum import DIRECTION_KNOTS, KNOTS, OPPONENT
from training.camera import jpeg, photographed
from training.scenes import clouds, log_uniform


@dataclass(frozen=True)
class Example:
    """Arrays are (height, width, channels)."""

    clean: Array
    noisy: Array
    variance: Array
    """Of the noise at each sample, before any clipping."""
    white: bool = True
    unclipped: Array | None = None
    """The noisy picture before it was clipped or damaged, if it was."""
    rates: tuple[float, float] = (0.0, 0.0)
    """Of salt and pepper, and of random impulses."""
    is_processed: bool = False
    """By a camera's own noise reduction."""
    direction_varies: bool = False
    """The noise's streaks, from place to place."""
    own_variance: float = 0.0
    """The most noise that `clean` may hold itself, if it is a real capture."""


def drawn(rng: Generator, clean: Array, text: str) -> Example:
    chain = parse_noise(text)
    model = chain.model()
    variance = model.variance(clean) * np.ones_like(clean)
    return Example(clean, chain.apply(clean, rng, (0, 255)), variance, not model.spectrum)


def _sigma(rng: Generator) -> float:
    return rng.uniform(8, 55) if rng.random() < 0.55 else log_uniform(rng, 0.7, 70)


def additive(rng: Generator, clean: Array) -> Example:
    kind = rng.choice(["gaussian", "laplacian", "uniform"], p=[0.92, 0.05, 0.03])
    return drawn(rng, clean, f"{kind}:sigma={_sigma(rng)}")


def none(rng: Generator, clean: Array) -> Example:
    return drawn(rng, clean, "none")


def photons(rng: Generator, clean: Array, gain: float = 0) -> Example:
    """Counted, or through a multiplier whose gain varies and whose pulses smear along the line."""
    gain = gain or (float(clean.mean()) + 1) / log_uniform(rng, 0.15, 600)
    read = gain * rng.choice([0, log_uniform(rng, 0.05, 4)], p=[0.2, 0.8])
    made = drawn(rng, clean, f"poisson:gain={gain}")
    noise, variance, white = made.noisy - clean, made.variance, True
    if rng.random() < 0.35:
        excess = rng.uniform(0.1, 1)
        noise = rng.gamma(made.noisy.clip(0) / gain / excess, gain * excess) - clean
        variance = variance * (1 + excess)
    smear = rng.random()
    if smear < 0.2:
        taps = np.array([rng.uniform(0, 0.15), 1, rng.uniform(0, 0.6)])
        axis, taps, white = int(rng.random() < 0.8), taps / taps.sum(), False
        clean, noise = (ndimage.correlate1d(each, taps, axis) for each in (clean, noise))
        variance = ndimage.correlate1d(variance, taps**2, axis)
    elif smear < 0.32:  # An intensifier's glow, or one channel of a colour camera.
        blur, power, white = rng.uniform(0.4, 1.1), np.mean(noise**2) + 1e-12, False
        clean, noise = (ndimage.gaussian_filter(each, blur, axes=(0, 1)) for each in (clean, noise))
        variance = ndimage.gaussian_filter(variance, blur / 2**0.5, axes=(0, 1))
        variance, read = variance * np.mean(noise**2) / power, read / 4
    noisy = clean + noise + read * rng.standard_normal(clean.shape)
    return Example(clean, noisy, variance + read**2, white)


def speckle(rng: Generator, clean: Array) -> Example:
    """Of any number of looks, white or coherent, as intensity, amplitude or decibels."""
    looks = rng.choice([1, 1, 2, 4, 4, log_uniform(rng, 1, 60)])
    factor, white = rng.gamma(looks, 1 / looks, clean.shape), True
    if looks < 6 and rng.random() < 0.5:
        width = log_uniform(rng, 0.4, 1.2) * np.exp(rng.choice([0, 0.3]) * rng.normal(size=2))
        waves = rng.standard_normal((2 * round(looks), *clean.shape), np.float32)
        factor = np.square(ndimage.gaussian_filter(waves, (0, *width, 0), mode="wrap")).sum(axis=0)
        factor, white = factor / factor.mean(), False
    unit = rng.choice(["intensity", "amplitude", "decibels"], p=[0.5, 0.25, 0.25])
    if unit == "decibels":
        noise = np.log(factor + 1e-9) * rng.uniform(10, 35)
        if clean.max() > 256:
            clean, noise = 30 * np.log(clean + 1e-3), 30 * np.log(factor + 1e-9)
        noise -= noise.mean()
        return Example(clean, clean + noise, np.full(clean.shape, noise.var()), white)
    if unit == "amplitude":
        clean = 8 * np.sqrt(clean) if clean.max() > 256 else clean
        factor = np.sqrt(factor) / np.sqrt(factor).mean()
    return Example(clean, clean * factor, clean**2 * factor.var(), white)


def coherence(rng: Generator, clean: Array) -> Example:
    """OCT, on a log scale: the detector's white noise, and coarser speckle where light returns."""
    levels_per_neper = rng.uniform(18, 32)
    returned = 1 - np.exp(-(clean - clean.min()) / levels_per_neper)
    white, waves = rng.standard_normal((2, 2, *clean.shape), np.float32)
    waves = ndimage.gaussian_filter(waves, (0, *rng.uniform(0.3, 1.3, 2), 0), mode="wrap")
    white = ndimage.gaussian_filter1d(white, rng.uniform(0.1, 0.6), axis=1)
    field = np.sqrt(returned) * waves / waves.std() + np.sqrt(1 - returned) * white / white.std()
    noise = levels_per_neper * np.log(np.square(field).sum(axis=0) + 1e-6)
    noise -= noise.mean()
    return Example(clean, clean + noise, np.full(clean.shape, noise.var()), False)


def rendered(rng: Generator, clean: Array) -> Example:
    """A path tracer with few samples. Paths get lost or find the light, and bounce off colours."""
    surfaces = np.digitize(clouds(rng, len(clean), 2.5), np.sort(rng.normal(size=2)))
    paths, gamma = log_uniform(rng, 0.3, 30), rng.choice([1, 2.2, 2.2])
    factor, variance = np.empty((2, *clean.shape))
    for surface in range(3):
        size, indirect = (*clean.shape[:2], 1), rng.uniform(0.1, 1.3)
        luck = rng.gamma(shape := paths * log_uniform(rng, 0.5, 2), 1 / shape, size)
        tints = np.exp(rng.uniform(0, 1.2) / np.sqrt(paths) * rng.normal(size=(5, clean.shape[2])))
        luck = luck * (tints / tints.mean(axis=0))[rng.integers(5, size=size[:2])]
        own = (1 + min(indirect, 1) * (luck - 1)) ** (1 / gamma)
        own /= own.mean(axis=(0, 1))
        factor[surfaces == surface], variance[surfaces == surface] = (
            own[surfaces == surface],
            own.var(),
        )
    return Example(clean, clean * factor, clean**2 * variance, clean.shape[2] == 1)


def growing(rng: Generator, clean: Array) -> Example:
    exponent, size = rng.uniform(0.2, 1), _sigma(rng)
    exponent = 1.0 if rng.random() < 0.4 else exponent
    text = f"film-grain:alpha={size / 150**exponent},exponent={exponent}"
    return drawn(rng, clean, text + f"+gaussian:sigma={size * rng.choice([0, 0.1, 0.4])}")


def magnitude(rng: Generator, clean: Array) -> Example:
    """Rician, as in MRI. The truth is the mean of many scans."""
    sd, coils = log_uniform(rng, 1, 25), rng.choice([1, 1, 4])
    clean = (clean - np.quantile(clean, 0.05)).clip(0)
    waves = sd * rng.standard_normal((2 * coils, *clean.shape), np.float32)
    waves[0] += clean
    heights = np.linspace(0, 12, 25)
    trials = rng.standard_normal((2 * coils, 1, 3000))
    sizes = np.sqrt((trials[0] + heights[:, None]) ** 2 + np.square(trials[1:]).sum(axis=0))
    sizes -= trials[0].mean() * heights[:, None] / sizes.mean(axis=1, keepdims=True)
    lift = np.interp(clean / sd, heights, sizes.mean(axis=1) - heights)
    variance = sd**2 * np.interp(clean / sd, heights, sizes.var(axis=1))
    return Example(clean + sd * lift, np.sqrt(np.square(waves).sum(axis=0)), variance)


def _random_spectrum(rng: Generator) -> Array:
    """Grain, a tomogram's ramp, resampling, or a mixture of fine and coarse noise."""
    soft = np.exp(-((KNOTS / log_uniform(rng, 0.16, 0.6)) ** rng.uniform(1.5, 3.5)))
    blotches = 1 + log_uniform(rng, 0.1, 2) * np.exp(-((KNOTS / log_uniform(rng, 0.05, 0.2)) ** 2))
    ramp = np.sqrt(KNOTS + 0.01) * np.exp(-((KNOTS / rng.uniform(0.22, 0.42)) ** 2.3))
    row = (soft, soft, soft * blotches, blotches, ramp)[rng.integers(5)]
    return np.hypot(row / row.max(), log_uniform(rng, 0.005, 0.2))


def correlated(rng: Generator, clean: Array) -> Example:
    sigma = min(_sigma(rng), rng.uniform(15, 40))
    if rng.random() < 0.4:
        across = rng.uniform(0.45, 1.5)
        down = rng.choice([across, across, 0, rng.uniform(0, across)])
        across, down = (across, down) if rng.random() < 0.8 else (down, across)
        return drawn(rng, clean, f"blurred:sigma={sigma},across={across},down={down}")
    share = rng.choice([0, rng.random()])
    settings = {"constant": sigma**2 * (1 - share), "linear": sigma**2 * share / (clean.mean() + 1)}
    settings["spectrum"] = tuple(_random_spectrum(rng))
    if clean.shape[2] == 3 and rng.random() < 0.7:
        chroma = _random_spectrum(rng) * log_uniform(rng, 0.03, 1.5)
        settings |= {
            "red_blue": tuple(chroma),
            "green_magenta": tuple(chroma * rng.uniform(0.6, 1)),
        }
    if rng.random() < 0.3:
        settings["direction"] = tuple(np.exp(rng.normal(0, 0.4) * np.sin(np.pi * DIRECTION_KNOTS)))
    return drawn(rng, clean, term_text("model", settings))


def layered(rng: Generator, clean: Array) -> Example:
    """Fine grain over blotches, each with its own colour, as from film's silver and its dye clouds.

    Grey blotches stay small, since larger ones cannot be told from the picture.
    """

    def layer(blur: float, chroma: float) -> Array:
        white = rng.standard_normal(clean.shape, np.float32)
        noise = ndimage.gaussian_filter(white, blur, mode="wrap", axes=(0, 1))
        if clean.shape[2] == 3:
            noise = noise * np.float32([1, chroma, chroma]) @ OPPONENT
        return noise / noise.std()

    chroma = rng.choice([0, 1, log_uniform(rng, 0.3, 4)], p=[0.15, 0.45, 0.4])
    is_grey = clean.shape[2] == 1 or chroma < 0.7
    blotches = layer(log_uniform(rng, 0.8, 1.6 if is_grey else 3), chroma)
    grain = layer(rng.choice([0, 0, rng.uniform(0.3, 0.6)]), rng.choice([0, 1, rng.random()]))
    ratio, share = log_uniform(rng, 0.15, 2.5), rng.choice([0, 0, rng.random()])
    light = clean.clip(0) / (clean.clip(0).mean() + 1)
    variance = log_uniform(rng, 3, 28) ** 2 * (1 - share + share * light)
    noise = (blotches + ratio * grain) * np.sqrt(variance / (1 + ratio**2))
    return Example(clean, clean + noise, variance, False)


@dataclass(frozen=True)
class Body:
    """An ellipse that a scanner's rays cross. Lengths are in picture widths, from its middle."""

    long: float
    short: float
    """Its half axes."""
    centre: Array
    depth: float
    """The log of the factor by which its thickest part raises a ray's noise."""
    evened: float
    """The share of that which the scanner evens out between views, by its tube's current."""
    turn: float

    @classmethod
    def random(cls, rng: Generator) -> Self:
        """From smaller than the picture to much larger."""
        long = log_uniform(rng, 0.3, 1.5)
        short, centre = long * rng.uniform(0.5, 1), long * rng.normal(0, 0.3, 2)
        depth, evened = rng.uniform(0, (3, 0.8))
        turn = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
        return cls(long, short, centre, depth, evened, turn)


def tomographic(rng: Generator, clean: Array, body: Body | None = None) -> Example:
    """Filtered back-projection: rays through more of the body are noisier, which draws streaks.

    Their direction changes from place to place.
    """
    size, rays = len(clean), 2 * len(clean)
    y, x = np.mgrid[:size, :size].astype(np.float32) - size / 2
    frequency, place = np.fft.rfftfreq(4 * rays) * 4, np.linspace(-1, 1, 4 * rays)
    ramp = frequency * np.exp(-((frequency / rng.uniform(0.22, 0.5)) ** rng.uniform(2, 3.5)))
    long, short, centre, depth, evened, turn = astuple(body or Body.random(rng))
    noise, variance = np.zeros((2, size, size), np.float32)
    for angle in np.linspace(0, np.pi, size // 2 + 24, endpoint=False):
        cos, sin = np.float32([np.cos(angle), np.sin(angle)])
        shadow = np.hypot(long * np.cos(angle - turn), short * np.sin(angle - turn))
        offset = (place - centre[0] * cos - centre[1] * sin) / shadow
        chord = short / shadow * (np.sqrt(1 - offset.clip(-1, 1) ** 2) - evened)
        sd = np.exp(depth * chord).astype(np.float32)
        line = np.fft.irfft(np.fft.rfft(rng.standard_normal(4 * rays)) * ramp) * sd
        at = (4 * (x * cos + y * sin) + 2 * rays).astype(int)
        noise += line.astype(np.float32)[at]
        variance += (sd * sd)[at]
    variance *= np.mean(noise**2 / variance)
    scale = log_uniform(rng, 0.7, 16) / np.sqrt(variance.mean())
    noisy = clean + scale * noise[..., None]
    return Example(clean, noisy, scale**2 * variance[..., None], False, direction_varies=True)


def camera(rng: Generator, clean: Array) -> Example:
    truth, noisy, is_processed = photographed(rng, np.broadcast_to(clean, (*clean.shape[:2], 3)))
    if clean.shape[2] == 1:
        mix = np.array([[0.3, 0.59, 0.11], *np.eye(3)], np.float32)[rng.integers(4), :, None]
        truth, noisy = truth @ mix, noisy @ mix
    # No formula gives the variance: it is the mean over samples of like channel and level.
    bins = (np.sqrt(truth) * 0.9).astype(int) + 16 * np.arange(truth.shape[2])
    squares = np.square(noisy - truth)
    totals, counts = (np.bincount(bins.ravel(), each) for each in (squares.ravel(), None))
    variance = ((totals + 8 * squares.mean()) / (counts + 8))[bins]
    return Example(truth, noisy, variance, False, is_processed=is_processed)


def uneven(rng: Generator, made: Example) -> Example:
    """The same noise, stronger in some places."""
    y, x = np.mgrid[-1:1:5j, -1:1:5j] + rng.normal(0, 0.15, (2, 1, 1))
    angle, ratio = rng.choice([0, np.pi / 2, np.pi, rng.uniform(0, 6.3)]), log_uniform(rng, 1.5, 14)
    shapes = np.cos(angle) * x + np.sin(angle) * y, x * x + y * y, -np.hypot(x, y)
    shape = shapes[rng.choice(3, p=[0.5, 0.3, 0.2])]
    knots = 1 + (ratio - 1) * (shape - shape.min()) / np.ptp(shape)
    factor = whole_field(tuple(knots.ravel() / knots.mean()), made.clean.shape)[..., None]
    noisy = made.clean + (made.noisy - made.clean) * factor
    return replace(made, noisy=noisy, variance=made.variance * factor**2)


def resampled(rng: Generator, made: Example) -> Example:
    """Enlarged, noise and all, as by a map projection, a scan converter or a digital zoom."""
    zoom = log_uniform(rng, 1.1, 2.2) * np.exp(rng.choice([0, 0.15]) * rng.normal(size=2))
    order = int(rng.choice([1, 3, 3]))

    def enlarged(planes: Array, order: int) -> Array:
        return np.dstack(
            [
                ndimage.affine_transform(plane, 1 / zoom.clip(1), 0.3, order=order, mode="mirror")
                for plane in np.moveaxis(planes, -1, 0)
            ]
        )

    clean, noisy = enlarged(made.clean, order), enlarged(made.noisy, order)
    variance = enlarged(made.variance, 1)
    variance *= np.mean((noisy - clean) ** 2 / (variance + 1e-9))
    if made.noisy.min() >= 0:
        clean, noisy = clean.clip(0), noisy.clip(0)
    return Example(clean, noisy, variance, False)


def filtered(rng: Generator, made: Example) -> Example:
    """Through a 3x3 kernel, noise and all, as by demosaicing or a camera's own smoothing.

    A cross leaves a spectrum like a diamond, and a box one like a square. The noise model has only
    ellipses, so a network that trusted it would keep the rest as streaks.
    """
    side, corner = rng.uniform(0.3, 1.2), rng.choice([0, rng.random()])
    kernel = np.array([[corner, side, corner], [side, 1, side], [corner, side, corner]])[..., None]
    kernel /= kernel.sum()
    clean, noisy = (ndimage.correlate(each, kernel) for each in (made.clean, made.noisy))
    return Example(clean, noisy, ndimage.correlate(made.variance, kernel**2), False)


def decimated(made: Example) -> Example:
    """One site of a Bayer mosaic, whose fine detail is aliased and looks much like noise."""
    clean, noisy, variance = (each[::2, ::2] for each in (made.clean, made.noisy, made.variance))
    return Example(clean, noisy, variance)


def unlike_bands(rng: Generator, made: Example) -> Example:
    factor = np.exp(rng.normal(0, 0.6, 3))
    noisy = made.clean + (made.noisy - made.clean) * factor
    return replace(made, noisy=noisy, variance=made.variance * factor**2)


def tinted(rng: Generator, made: Example) -> Example:
    """A grey picture, noise and all, held as colour: a sepia print."""
    tint = rng.uniform(0.75, 1, 3)
    return Example(made.clean * tint, made.noisy * tint, made.variance * tint**2, False)


def stored(rng: Generator, made: Example, compress: bool) -> Example:
    """As an 8-bit file holds it."""
    noisy = made.noisy.round()
    white = made.white and not compress
    made = replace(made, variance=made.variance + 1 / 12, white=white, unclipped=noisy)
    if not compress:
        return replace(made, noisy=noisy.clip(0, 255))
    coded = jpeg(noisy, int(rng.integers(75, 98)), int(rng.choice([0, 2])))
    kept = np.mean((coded - made.clean) ** 2) / np.mean((noisy - made.clean) ** 2 + 1e-6)
    return replace(made, noisy=coded, unclipped=None, variance=made.variance * kept)


def coded(rng: Generator, made: Example) -> Example:
    """As a coarse JPEG holds it. The labels are of the noise that survives on smooth ground.

    The coding's own error lies mostly on detail, and is `deblock`'s to remove.
    """
    coding = int(rng.integers(20, 92)), int(rng.choice([0, 2, 2]))
    noise = made.noisy - made.clean
    smooth = ndimage.gaussian_filter(made.clean, 6, axes=(0, 1))
    ground = 128 + (smooth - smooth.mean(axis=(0, 1))) / 4
    left, own = (jpeg(ground + each, *coding) - ground for each in (noise, 0))
    kept = max(left.var() - own.var(), 0) / (noise.var() + 1e-6)
    return replace(
        made,
        noisy=jpeg(made.noisy, *coding),
        variance=made.variance * kept,
        white=False,
        unclipped=made.clean + left,
        own_variance=made.own_variance + float(own.var()),
    )


def damaged(rng: Generator, made: Example) -> Example:
    """With what the estimate must see past: impulses, stripes, hot pixels, bars and padding."""
    noisy, rates = made.noisy.copy(), [0.0, 0.0]
    sd, bounded = float(np.sqrt(np.median(made.variance))), made.clean.max() < 256
    if rng.random() < 0.08:
        key = rng.choice(["rows", "columns"])
        stripes = parse_noise(f"stripes:{key}={sd * log_uniform(rng, 0.1, 2)}")
        noisy = stripes.apply(noisy, rng)
    if rng.random() < 0.06:
        noisy[rng.random(noisy.shape) < log_uniform(rng, 2e-5, 4e-4)] += sd * log_uniform(
            rng, 8, 300
        )
    elif bounded and rng.random() < 0.13:
        kind = int(rng.random() < 0.4)
        rates[kind] = log_uniform(rng, *((0.002, 0.7), (0.01, 0.4))[kind])
        salt = rng.choice([0.5, 0.5, 0.5, 0, 1]) if rates[0] < 0.3 else 0.5
        text = f"salt-pepper:salt={salt}," if rates[0] else "impulse:"
        hit = parse_noise(f"{text}amount={rates[kind]}").apply(noisy, rng, (0, 255))
        noisy = hit if made.unclipped is None else hit.round()
    if rng.random() < 0.08 and not any(rates):
        bars = np.abs(np.linspace(-1, 1, len(noisy))) > rng.uniform(0.5, 0.9)
        quiet = rng.choice([0, log_uniform(rng, 0.02, 0.2)]) * sd
        if not (sd > 4 and made.white):
            quiet = 0.0
        bar = np.quantile(made.clean, rng.choice([0, 0.05, 1])) + quiet * rng.normal(
            size=noisy.shape
        )
        noisy = np.where(bars[:, None, None] if rng.random() < 0.7 else bars[:, None], bar, noisy)
    intact = made.noisy if made.unclipped is None else made.unclipped
    return replace(made, noisy=noisy, unclipped=intact, rates=(rates[0], rates[1]))
