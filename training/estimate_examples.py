"""The estimate's examples: the usual ones, and more of those whose noise is hard to read."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from denoise_cli.common.samples import Array
from training import lookalikes, noises, tones
from training.corpus.examples import Corpus
from training.examples import Examples
from training.scenes import all_texture, blobs, crowded, grainy, log_uniform, softened, texture

SHARES = {"usual": 0.10, "hard": 0.08, "ambiguous": 0.06, "resampled": 0.02, "one site": 0.015}
SHARES |= {"camera": 0.125, "few photons": 0.025, "grainy": 0.035, "blobs": 0.01}
SHARES |= {"slice": 0.025, "one colour": 0.015, "layered": 0.03, "surface": 0.02}
SHARES |= {"filtered": 0.02, "coded": 0.07}
SHARES |= {"corpus": 0.2, "lookalike": 0.11, "toned": 0.025, "overexposed": 0.015}
NEGATED_SHARE = 0.12
HARD = {"texture": 3, "text": 2, "spots": 2.5, "stars": 1.5, "correlated": 1.4, "none": 1.3}
"""Factors that favour what is most easily taken for noise."""
MOSAIC = {"photograph": 4, "photons": 6, "correlated": 0, "camera": 0, "speckle": 0.1}
RESAMPLED = {"land": 10, "plain": 2, "phantom": 2, "speckle": 2, "correlated": 0.2, "camera": 0.2}
SIZES = (32, 48, 64, 96, 128, 128, 160, 192, 256, 256)


def ambiguous(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    """Detail with no smooth part, which resembles noise; and tomograms, which resemble that."""
    if (chance := rng.random()) > 0.5:
        clean = np.atleast_3d((crowded if chance > 0.7 else texture)(rng, size))
        kinds = [noises.additive, noises.correlated, noises.photons]
        return rng.choice(kinds, p=[0.3, 0.4, 0.3] if chance > 0.7 else [0.7, 0.2, 0.1])(rng, clean)
    if chance < 0.13:
        body = np.atleast_3d(examples.scene(rng, rng.choice(["phantom", "photograph"]), size))
        body = ndimage.gaussian_filter(body.mean(axis=2, keepdims=True), (0.8, 0.8, 0))
        return noises.tomographic(rng, body)
    clean = np.atleast_3d(np.rot90(all_texture(rng, size, examples.pictures), rng.integers(4)))
    clean = clean.mean(axis=2, keepdims=True) if rng.random() < 0.75 else clean
    clean = 128 + (clean - 128) * rng.uniform(0.4, 1)
    if rng.random() < 0.08:
        return noises.speckle(rng, clean.clip(1))
    noise = rng.choice([noises.none, noises.additive, noises.correlated], p=[0.65, 0.2, 0.15])
    return noises.stored(rng, noise(rng, clean), compress=False)


def clean_or_noisy(rng: np.random.Generator, clean: Array) -> noises.Example:
    """Dense detail, under no noise or one that is often weaker than the detail."""
    sigma = log_uniform(rng, 2, 30)
    texts = {"none": 0.42, f"gaussian:sigma={sigma}": 0.3, f"poisson:gain={sigma**2 / 120}": 0.06}
    others = [noises.additive, noises.photons, noises.correlated, noises.camera, noises.speckle]
    others.append(noises.layered)
    if rng.random() < sum(texts.values()):
        shares = np.array([*texts.values()])
        made = noises.drawn(rng, clean, rng.choice([*texts], p=shares / shares.sum()))
    else:
        made = rng.choice(others, p=[0.17, 0.18, 0.27, 0.2, 0.07, 0.11])(rng, clean)
    if rng.random() < 0.5:
        return made
    return noises.stored(rng, made, compress=made.variance.min() > 9 and rng.random() < 0.1)


def few_photons(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    """Most pixels get none, and show only the detector's offset and read noise."""
    scene = examples.scene(rng, rng.choice(["photograph", "specimen", "cells"]), size)
    scene = np.atleast_3d(scene).mean(axis=2, keepdims=True) / 255
    light = rng.uniform(60, 200) * scene ** rng.uniform(1, 4) * (scene > rng.uniform(-0.3, 0.4))
    made, offset = noises.photons(rng, light, rng.uniform(5, 50)), rng.uniform(0, 12)
    lifted = replace(made, clean=made.clean + offset, noisy=made.noisy + offset)
    return noises.stored(rng, lifted, compress=False)


def faint_on_grainy(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    """Only the smooth parts show the noise alone."""
    scene = np.atleast_3d(examples.scene(rng, "photograph", size))
    clean = grainy(rng, scene.mean(axis=2, keepdims=True) if rng.random() < 0.7 else scene)
    sigma = log_uniform(rng, 1.5, 18)
    texts = ["none", f"gaussian:sigma={sigma}", f"poisson:gain={sigma**2 / 120}"]
    texts.append(f"blurred:sigma={sigma},across={rng.uniform(0.5, 1.5)}")
    made = noises.drawn(rng, clean, rng.choice(texts, p=[0.15, 0.55, 0.1, 0.2]))
    return noises.stored(rng, made, compress=False) if rng.random() < 0.5 else made


def whole_slice(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    """A tomogram of a body amid air, whose noise is weaker and has streaks of another direction."""
    long, turn = rng.uniform(0.3, 0.55), rng.choice([0, np.pi / 2], p=[0.8, 0.2])
    sizes = {"long": long, "short": long * rng.uniform(0.45, 1), "centre": rng.normal(0, 0.04, 2)}
    body = replace(noises.Body.random(rng), turn=turn, **sizes)
    y, x = np.mgrid[:size, :size] / size - 0.5 - body.centre[::-1, None, None]
    along, across = (y, x) if turn else (x, y)
    inside = np.hypot(along / body.long, across / body.short) < 1
    scene = np.atleast_3d(examples.scene(rng, rng.choice(["phantom", "photograph"]), size))
    tissue = rng.uniform(100, 600) + scene.mean(axis=2, keepdims=True) * rng.uniform(0.3, 1.5)
    clean = softened(tissue * inside[..., None], rng.uniform(0.6, 1.1), 1)
    made = noises.tomographic(rng, clean, body)
    # Most scanners store nothing below a level just under the air's.
    least = -rng.uniform(0.5, 6) * np.sqrt(made.variance.min())
    return replace(made, noisy=made.noisy.clip(least), unclipped=made.noisy)


def one_colour(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    """A stain in one channel of a microscope's colour camera."""
    scene = examples.scene(rng, rng.choice(["specimen", "cells", "filaments"]), size)
    return noises.camera(rng, np.atleast_3d(scene).mean(axis=2, keepdims=True))


def layered(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    """Never on plain ground, where grey grain is more likely a surface."""
    kind = rng.choice(["photograph", "leaves", "text"], p=[0.82, 0.12, 0.06])
    clean = np.atleast_3d(examples.scene(rng, kind, size))
    grey = clean.mean(axis=2, keepdims=True)
    if clean.shape[2] == 1 or rng.random() < 0.2:
        clean = grey * rng.uniform(0.4, 1, 3)
    made = noises.layered(rng, clean if rng.random() < 0.8 else grey)
    return noises.stored(rng, made, compress=False) if rng.random() < 0.6 else made


def on_a_surface(rng: np.random.Generator, size: int) -> noises.Example:
    """Its grey grain stands far above any noise, whose colours show how loud that is."""
    clean = lookalikes.surface(rng, size)
    sigma = float(clean.std(axis=(0, 1)).mean()) * log_uniform(rng, 0.08, 0.45)
    texts = "none", f"gaussian:sigma={sigma}", f"blurred:sigma={sigma},across={rng.uniform(0.5, 2)}"
    made = noises.drawn(rng, clean, rng.choice(texts, p=[0.25, 0.3, 0.45]))
    return noises.stored(rng, made, compress=False) if rng.random() < 0.5 else made


def filtered(rng: np.random.Generator, examples: Examples, size: int) -> noises.Example:
    kind = rng.choice(["photograph", "specimen", "cells", "plain"], p=[0.35, 0.15, 0.1, 0.4])
    clean = np.atleast_3d(examples.scene(rng, kind, size))
    clean = clean.mean(axis=2, keepdims=True) if rng.random() < 0.75 else clean
    return noises.filtered(rng, rng.choice([noises.additive, noises.growing])(rng, clean))


def coded(rng: np.random.Generator, clean: Array, own_sd: float = 0) -> noises.Example:
    """JPEG wipes noise's fine and coloured parts, and what is left resembles soft detail."""
    clean = clean.mean(axis=2, keepdims=True) if rng.random() < 0.35 else clean
    sigma = log_uniform(rng, 4, 35)
    texts = ["none", f"gaussian:sigma={sigma}", f"poisson:gain={sigma**2 / 120}"]
    texts.append(f"blurred:sigma={sigma / 1.5},across={rng.uniform(0.5, 1)}")
    made = noises.drawn(rng, clean, rng.choice(texts, p=[0.33, 0.42, 0.13, 0.12]))
    return noises.coded(rng, replace(made, own_variance=own_sd**2))


def example(rng: np.random.Generator, examples: Examples, corpus: Corpus) -> noises.Example:
    made = _upright(rng, examples, corpus)
    return tones.negated(made) if rng.random() < NEGATED_SHARE else made


def _upright(rng: np.random.Generator, examples: Examples, corpus: Corpus) -> noises.Example:
    size, kind = int(rng.choice(SIZES)), rng.choice(list(SHARES), p=list(SHARES.values()))
    if kind == "corpus":
        clean, own_sd = corpus.scene(rng, size)
        return replace(clean_or_noisy(rng, clean), own_variance=own_sd**2)
    if kind == "lookalike":
        return clean_or_noisy(rng, lookalikes.any_of(rng, size))
    if kind in ("toned", "overexposed"):
        name = rng.choice(["photograph", "plain", "phantom", "cells", "leaves", "spots"])
        return getattr(tones, kind)(rng, np.atleast_3d(examples.scene(rng, name, max(size, 96))))
    if kind == "ambiguous":
        return ambiguous(rng, examples, size)
    if kind == "camera":
        return examples.with_noise(rng, size, "camera", colour=True)
    if kind == "few photons":
        return few_photons(rng, examples, size)
    if kind == "grainy":
        return faint_on_grainy(rng, examples, size)
    if kind == "slice":
        return whole_slice(rng, examples, size)
    if kind == "one colour":
        return one_colour(rng, examples, size)
    if kind == "layered":
        return layered(rng, examples, size)
    if kind == "surface":
        return on_a_surface(rng, size)
    if kind == "filtered":
        return filtered(rng, examples, size)
    if kind == "coded":
        if (chance := rng.random()) < 0.3:
            return coded(rng, *corpus.scene(rng, size))
        if chance < 0.42:
            return coded(rng, lookalikes.any_of(rng, size))
        name = rng.choice(["photograph", "text", "plain"], p=[0.88, 0.08, 0.04])
        return coded(rng, np.atleast_3d(examples.scene(rng, name, size)))
    if kind == "blobs":
        noise = rng.choice([noises.photons, noises.additive, noises.correlated], p=[0.7, 0.2, 0.1])
        return noise(rng, np.atleast_3d(blobs(rng, size)))
    if kind == "one site":
        made = examples.draw(rng, min(2 * size, 256), MOSAIC, colour=False)[1]
        return noises.decimated(made) if made.white else made
    if kind == "resampled":
        return noises.resampled(rng, examples.draw(rng, size, RESAMPLED)[1])
    is_hard = kind == "hard"
    return examples.draw(rng, size, HARD if is_hard else {}, odd=is_hard and rng.random() < 0.3)[1]
