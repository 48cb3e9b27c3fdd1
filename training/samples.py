"""Training samples for the U-Net: a noisy picture, the noise model it is given, and the target."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.colour import Rotation
from denoise_cli.filters.parts.unet_inputs import CLOSING_STEP
from denoise_cli.noise import NoiseModel, parse_noise
from denoise_cli.noise.estimating.fit import Readings, fit_model
from denoise_cli.noise.estimating.mosaic import sites_of
from denoise_cli.noise.model.spectrum import DIRECTION_KNOTS, KNOTS, normalised
from denoise_cli.pipeline.canvas import channels_first
from training import noises
from training.examples import Examples
from training.inputs import Picture
from training.labels import spectrum_labels
from training.noises import Example
from training.scenes import (
    LUMA,
    cliffs,
    clouds,
    confetti,
    dense,
    log_uniform,
    patterned,
    photograph,
    stars,
)

SIZE = 176
PLAIN_SHARE = 0.44
"""Of samples that are photographs with white Gaussian noise, which teach most about pictures."""
PATTERNED_SHARE = 0.22
"""Of those, that get cloth or brickwork laid over them. The photographs hold too little of it."""
MAPPED_SHARE = 0.05
"""Of those, whose noise changes in steps that a map gives, as where exposures overlap."""
COMPONENT_SHARE = 0.04
"""Of grey samples, that are a principal component of a mosaic's sites, as `learned` makes them."""
CORPUS_SHARE = 0.07
"""Of samples, that are white noise on a picture of the corpus."""
DENSE_SHARE = 0.2
"""Of the steep samples."""
BESIDE_WEIGHT = 8
"""Of the ground beside a cliff. It is a small part of a patch, and marks show most there."""
STEEP_SHARES = {False: 0.14, True: 0.08}
"""Of grey samples and of colour ones, that hold stars or edges far above the noise."""
SPOTTED_SHARE = 0.12
"""Of colour samples, that get small spots of colour."""
RESAMPLED_SHARE = 0.04
FILTERED_SHARE = 0.6
"""Of the other samples whose noise is white and unclipped."""
COUNTED_SHARE = 0.04
"""Of the other grey samples, that hold few photons and no read noise. Their zeros look clipped."""
PILOTS = (None, "fast", "best")
"""The efforts of BM3D that may go before the network."""
GREY_MIX = {"photograph": 0.45, "phantom": 1.5, "none": 0, "additive": 0.5, "camera": 0.3}
GREY_MIX |= {"speckle": 1.7}
COLOUR_MIX = {"photograph": 8, "leaves": 2, "text": 2, "camera": 5, "none": 0, "additive": 0.4}
COLOUR_MIX |= {"speckle": 0.1, "magnitude": 0, "tomographic": 0, "coherence": 0}
"""Factors on the weights of `examples.MIX`."""
MODEL_ERROR = {"white": 0.06, "correlated": 0.13}
"""The sd of the error in the log sd that the network is given: about that of our own estimate."""
PROCESSED_SHORTFALL = 0.45
"""The most by which that log sd is also too low, after a camera's noise reduction. The estimate
misses from none to about so much on real cameras, as `benchmarks/realism.py` shows."""
_READINGS = 64


@dataclass(frozen=True)
class Sample:
    """Arrays are (planes, height, width) in half floats; see `Inputs` for the first three."""

    bands: Array
    context: Array
    spectrum: Array
    noise: Array
    weights: Array
    """The local variance, which turns errors in sd back into errors in the picture's levels."""


def true_model(rng: Generator, made: Example, error: float) -> NoiseModel:
    """The model of the noise that was added, with random errors of this size in its log sd.

    The product's estimate is not used, so either network can be trained again without the other.
    """
    rows, columns = rng.integers(len(made.clean), size=(2, _READINGS))
    places = np.column_stack([rows, columns]) / (len(made.clean) - 1)
    levels = made.clean[rows, columns].T.astype(float)
    variances = made.variance[rows, columns].T.astype(float)
    logs = np.log(variances + 1e-4 * variances.mean())
    brightness = (levels - levels.mean()) / (levels.std() + 0.05 * np.exp(logs.mean() / 2))
    logs += 2 * error * (rng.normal() + 0.5 * rng.normal() * brightness.clip(-2, 2))
    uncertainties, zeros = np.full(_READINGS, 0.1), np.zeros(_READINGS)
    pairs = zip(levels, logs, strict=True)
    channels = [Readings(*pair, uncertainties, zeros, zeros, places) for pair in pairs]
    darkest = float(made.noisy.min())
    if made.white and np.ptp(logs.mean(axis=1)) > 0.6:
        return NoiseModel(bands=tuple(fit_model(each, darkest) for each in channels))
    model = fit_model(Readings.pooled(channels), darkest)
    if made.white:
        return model
    amplitudes, direction = spectrum_labels(made)
    # The lowest frequencies are the hardest to tell from the picture, so errors grow toward them.
    drift = rng.normal(0, error / 2, (len(channels), len(KNOTS))).cumsum(axis=1)[:, ::-1]
    if made.direction_varies:
        # One direction for a whole slice says little about a part, so the network must look.
        direction = direction / 2 + rng.normal(0, 0.2) * np.sin(np.pi * DIRECTION_KNOTS)
    tilt = tuple(np.exp(direction * rng.uniform(0.6, 1.1)).tolist())
    shape = normalised(np.exp(amplitudes[: len(channels)] + drift), tilt)
    return replace(model, spectrum=shape, direction=tilt)


def plain_example(rng: Generator, examples: Examples, colour: bool) -> tuple[Example, NoiseModel]:
    zoom = rng.choice([1, 1, rng.uniform(0.6, 1), rng.uniform(1, 1.5)])
    clean = np.atleast_3d(photograph(rng, SIZE, examples.pictures, zoom))
    clean = np.broadcast_to(clean, (SIZE, SIZE, 3))
    if rng.random() < PATTERNED_SHARE:
        clean = patterned(rng, clean)
    if not colour:
        clean = clean @ (LUMA if rng.random() < 0.6 else rng.dirichlet([1, 1, 1])[:, None])
    sigma = log_uniform(rng, 10, 55) if rng.random() < 0.85 else log_uniform(rng, 2, 10)
    made = noises.drawn(rng, clean, f"gaussian:sigma={sigma}")
    if rng.random() < 0.25:
        made = noises.stored(rng, made, compress=False)
    return made, NoiseModel(float(sigma * np.exp(rng.normal(0, 0.015))) ** 2)


def corpus_scene(rng: Generator, examples: Examples, colour: bool) -> tuple[Array, float]:
    """With the most noise of its own. It is a photograph if there is no corpus."""
    if examples.corpus:
        scene, own_sd = examples.corpus.scene(rng, SIZE)
    else:
        scene, own_sd = np.atleast_3d(photograph(rng, SIZE, examples.pictures)), 0
    scene = np.pad(scene, [(0, SIZE - len(scene))] * 2 + [(0, 0)], "symmetric")
    scene = np.broadcast_to(scene, (SIZE, SIZE, 3))
    return scene if colour else scene @ LUMA, own_sd


def corpus_example(rng: Generator, examples: Examples, colour: bool) -> tuple[Example, NoiseModel]:
    clean, own_sd = corpus_scene(rng, examples, colour)
    sigma = log_uniform(rng, 2 + 3 * own_sd, 50)
    return noises.drawn(rng, clean, f"gaussian:sigma={sigma}"), NoiseModel(sigma**2)


def steep_example(rng: Generator, examples: Examples, colour: bool) -> tuple[Example, NoiseModel]:
    ground = np.atleast_3d(photograph(rng, SIZE, examples.pictures)).mean(axis=2, keepdims=True)
    ground *= rng.choice([0, log_uniform(rng, 0.005, 0.2)])
    tint = np.exp(rng.choice([0, 0.5]) * rng.normal(size=3)) if colour else 1
    scene = dense if rng.random() < DENSE_SHARE else cliffs
    clean = (ground + scene(rng, SIZE)[..., None] * tint).astype(np.float32)
    clean += log_uniform(rng, 8, 1000) - clean.min()
    texts = (
        "gaussian:sigma=1",
        f"blurred:sigma=1,across={rng.uniform(0.45, 1.2)}",
        f"poisson:gain={1 / np.median(clean)}",
    )
    text = rng.choice(texts, p=[0.6, 0.25, 0.15])
    model = parse_noise(text).model().louder(np.exp(rng.normal(0, 0.04)))
    return noises.drawn(rng, clean, text), model


def spotted(rng: Generator, made: Example) -> Example:
    spots = confetti(rng, SIZE) * np.float32(np.sqrt(np.median(made.variance)))
    clean = (made.clean + spots).clip(min(made.clean.min(), 0), max(made.clean.max(), 255))
    noisy = made.noisy + clean - made.clean
    ends = min(made.noisy.min(), 0), max(made.noisy.max(), 255)
    return replace(made, clean=clean, noisy=noisy.clip(*ends))


def component_example(rng: Generator, examples: Examples, _: bool) -> tuple[Example, NoiseModel]:
    """Each site is aliased, so a star becomes a few lone samples of either sign."""
    period = int(rng.choice([2, 3, 4]))
    if rng.random() < 0.6:
        scene = 2 * np.sqrt(stars(rng, period * SIZE))  # Anscombe's transform gives an sd of 1.
    else:
        colours = np.atleast_3d(photograph(rng, period * SIZE, examples.pictures))
        scene = colours.mean(axis=2) / log_uniform(rng, 1, 15)
    sites = float_planes(sites_of(scene, period))
    clean = Rotation.of(sites).forward(sites)[rng.integers(1, period**2), ..., None]
    return noises.drawn(rng, clean, "gaussian:sigma=1"), NoiseModel(1.0)


def mixed_example(rng: Generator, examples: Examples, colour: bool) -> tuple[Example, NoiseModel]:
    while True:
        made = examples.draw(rng, SIZE, COLOUR_MIX if colour else GREY_MIX, colour=colour)[1]
        if not colour and rng.random() < COUNTED_SHARE:
            light = made.clean.clip(0) + 0.01
            made = noises.drawn(
                rng, light, f"poisson:gain={light.mean() / log_uniform(rng, 0.02, 2)}"
            )
        elif rng.random() < RESAMPLED_SHARE:
            made = noises.resampled(rng, made)
        elif made.white and made.unclipped is None and rng.random() < FILTERED_SHARE:
            made = noises.filtered(rng, made)
        if (made.noisy.shape[2] == 3) == colour and np.ptp(made.noisy, axis=(0, 1)).all():
            error = MODEL_ERROR["white" if made.white else "correlated"]
            model = true_model(rng, made, error)
            if made.is_processed:
                model = model.louder(np.exp(-rng.uniform(0, PROCESSED_SHORTFALL)))
            return made, model


def float_planes(pixels: Array) -> Array:
    return channels_first(pixels).astype(np.float32, order="C")


def _beside_cliffs(plane: Array) -> Array:
    """The calm ground next to a steep step. `plane` is in sd."""
    steep = ndimage.morphological_gradient(plane, 3) > CLOSING_STEP
    return ndimage.maximum_filter(steep, 15) & ~steep


def draw_sample(
    rng: Generator, examples: Examples, is_colour: bool, pilot_shares: tuple[float, ...]
) -> Sample:
    draw = plain_example if rng.random() < PLAIN_SHARE else mixed_example
    if not is_colour and rng.random() < COMPONENT_SHARE:
        draw = component_example
    shares = CORPUS_SHARE, STEEP_SHARES[is_colour]
    draw = rng.choice([corpus_example, steep_example, draw], p=[*shares, 1 - sum(shares)])
    made, model = draw(rng, examples, is_colour)
    if is_colour and rng.random() < SPOTTED_SHARE:
        made = spotted(rng, made)
    sd_factors = None
    if draw is plain_example and made.unclipped is None and rng.random() < MAPPED_SHARE:
        steps = np.digitize(clouds(rng, SIZE), np.sort(rng.normal(size=3)))
        sd_factors = np.exp(rng.normal(0, 0.6, 4)).astype(np.float32)[steps]
        made = replace(made, noisy=made.clean + (made.noisy - made.clean) * sd_factors[..., None])
    noisy = float_planes(made.noisy)
    picture = Picture.of(noisy, model, PILOTS[rng.choice(len(PILOTS), p=pilot_shares)], sd_factors)
    inputs, noise = picture.inputs, picture.noise_given(float_planes(made.clean)).clip(-10, 10)
    # Weights from the clean picture would bias the estimate, so they come from the noisy one.
    smooth = ndimage.uniform_filter(noisy.mean(axis=0), 7)
    variance = (model.band(0).variance(smooth) + 1e-6) * picture.field**2
    weights = (variance / np.median(variance)).clip(0.25, 4)[None]
    if draw is steep_example:
        weights *= np.where(
            _beside_cliffs(noisy.mean(axis=0) / np.sqrt(variance)), BESIDE_WEIGHT, 1
        )
    planes = (each.astype(np.float16) for each in (inputs.bands, inputs.context, noise, weights))
    bands, context, noise, weights = planes
    return Sample(bands, context, inputs.spectrum, noise, weights)
