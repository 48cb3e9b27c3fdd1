"""Training samples for the deblocking U-Net: a decoded JPEG, and its error."""

import numpy as np
from numpy.random import Generator

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts.jpeg_inputs import jpeg_inputs
from denoise_cli.images.quantisation import BLOCK, Quantisation, Table
from denoise_cli.noise.making.jpeg import Jpeg
from training import scenes
from training.examples import Examples
from training.samples import SIZE, Sample, corpus_scene, float_planes
from training.scenes import LUMA, log_uniform

GREY_SHARE, NOISY_SHARE = 0.15, 0.1
OWN_TABLES_SHARE = 0.2
"""Of files whose tables are not libjpeg's, as from a camera, Photoshop or MozJPEG."""
TWICE_SHARE = 0.04
"""Of pictures that were coded before, on another grid."""
CELLS = (1, 1), (1, 2), (2, 2)


def _scene(rng: Generator, examples: Examples) -> Array:
    kind = rng.choice(["photograph", "corpus", "text", "cartoon"], p=[0.68, 0.22, 0.05, 0.05])
    if kind == "corpus":
        return corpus_scene(rng, examples, True)[0]
    if kind == "cartoon":
        return scenes.leaves(rng, SIZE)
    if kind == "text":
        page = scenes.text(rng, SIZE)[..., None]
        cover = (page - page.min()) / (np.ptp(page) + 1e-6)
        ink, paper = np.sort(rng.uniform(-150, 450, (2, rng.choice([1, 3]))), axis=0).clip(0, 255)
        return page if rng.random() < 0.3 else ink + (paper - ink) * cover
    zoom = rng.choice([1, rng.uniform(0.5, 1), log_uniform(rng, 1, 2.5)], p=[0.6, 0.28, 0.12])
    scene = np.atleast_3d(scenes.photograph(rng, SIZE, examples.pictures, zoom))
    scene = np.broadcast_to(scene, (SIZE, SIZE, 3))
    return scenes.patterned(rng, scene) if rng.random() < 0.08 else scene


def _own_tables(rng: Generator) -> tuple[Table, ...]:
    radius = np.hypot(*np.indices((BLOCK, BLOCK))).ravel() / 7
    first, rise = log_uniform(rng, 1.5, 50), log_uniform(rng, 0.3, 12)
    luma = first * (1 + rise * radius ** rng.uniform(1, 2.5)) * np.exp(rng.normal(0, 0.1, 64))
    chroma = luma * (1 + rng.uniform(0, 2) * np.minimum(2 * radius, 1))
    return tuple(map(tuple, np.round([luma, chroma, chroma]).clip(1, 255).astype(int).tolist()))


def coded(pixels: Array, coding: Quantisation) -> tuple[Array, Quantisation]:
    """The decoded `pixels`, which have channels last, and the coding that their channels had."""
    noisy = Jpeg.from_settings(coding.settings()).add(pixels, np.random.default_rng(0), (0, 255))
    return noisy.astype(np.float32), coding if pixels.shape[2] == 3 else coding.of_one_channel


def draw_jpeg_sample(rng: Generator, examples: Examples) -> Sample:
    clean = np.broadcast_to(_scene(rng, examples), (SIZE, SIZE, 3))
    if rng.random() < NOISY_SHARE:
        clean = clean + log_uniform(rng, 1, 10) * rng.normal(size=(SIZE, SIZE, rng.choice([1, 3])))
    is_grey = rng.random() < GREY_SHARE
    given = clean = (clean @ LUMA if is_grey else clean).round().clip(0, 255)
    quality = int(rng.choice([rng.uniform(5, 96), log_uniform(rng, 7, 80)]))
    if rng.random() < TWICE_SHARE:
        top, left = rng.integers(16, size=2).tolist()
        earlier = Quantisation.standard(int(rng.integers(30, 95)), origin=(top, left))
        given = coded(clean, earlier)[0]
    tables = Quantisation.standard(quality).tables
    tables = _own_tables(rng) if rng.random() < OWN_TABLES_SHARE else tables
    decoded, coding = coded(given, Quantisation(tables, CELLS[rng.choice(3, p=[0.18, 0.1, 0.72])]))
    inputs = jpeg_inputs(float_planes(decoded), coding)
    error = np.broadcast_to(float_planes(decoded - clean) / coding.typical_error, (3, SIZE, SIZE))
    bands, context, error = (
        each.astype(np.float16) for each in (inputs.bands, inputs.context, error.clip(-20, 20))
    )
    return Sample(bands, context, inputs.spectrum, error, np.ones((1, SIZE, SIZE), np.float16))
