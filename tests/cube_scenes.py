"""Stacks whose truth is known."""

import numpy as np
from scenes import rms
from scipy import ndimage, signal


def gain(noisy, result, clean):
    return 20 * np.log10(rms(noisy - clean * 1.0) / rms(result - clean * 1.0))


def tissue(shape, width):
    """Smooth, with an sd of 1."""
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), width)
    return smooth / smooth.std()


def cells(frames, decay, side=64):
    """Round cells that fire now and then, on a textured ground."""
    rng, (y, x) = np.random.default_rng(1), np.mgrid[:side, :side]
    centres = rng.uniform(0, side, (side * side // 400, 2, 1, 1))
    maps = np.exp(-((np.hypot(y - centres[:, 0], x - centres[:, 1]) / 4.5) ** 4))
    traces = signal.lfilter([1], [1, -decay], rng.random((frames, len(maps))) < 0.03, axis=0)
    return (20 + 4 * tissue(y.shape, 2).clip(-3) + np.tensordot(15 + 30 * traces, maps, 1)).astype(
        "f4"
    )


def shaken(movie, sd=1.5):
    shifts = np.random.default_rng(2).normal(0, sd, (len(movie), 2))
    return np.stack(
        [ndimage.shift(*each, mode="mirror") for each in zip(movie, shifts, strict=True)]
    )


def volume():
    return (110 + 60 * np.tanh(2 * tissue((24, 48, 48), 3))).astype("f4")


def rician(clean, sd):
    real, imaginary = np.random.default_rng(3).normal(0, sd, (2, *clean.shape))
    return np.hypot(clean + real, imaginary)


def diffusion_scan():
    """(directions, 2, 48, 48) with a ring of fibres, and the ring's mean fractional anisotropy."""
    directions = np.random.default_rng(4).normal(size=(25, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    directions[0] = 0
    y, x = np.mgrid[-24:24, -24:24] + 0.5
    radius = np.hypot(y, x)
    ring = (radius > 8) & (radius < 14)
    along = np.tensordot(directions[:, :2], np.stack([-x, y]) / radius, 1) ** 2
    decay = 0.6 * directions.any(axis=1)[:, None, None] + 0.7 * ring * along
    scan = ((radius < 19) * (600 + 40 * tissue(y.shape, 2)) * np.exp(-decay))[:, None].repeat(2, 1)
    pairs = [(a, b) for a in range(3) for b in range(a, 3)]
    design = np.column_stack(
        [np.ones(25), *(directions[:, a] * directions[:, b] * (1 + (a != b)) for a, b in pairs)]
    )

    def anisotropy(values):
        fit = np.linalg.lstsq(design, np.log(values[:, :, ring].reshape(25, -1).clip(1)))[0].T
        sizes = np.linalg.eigvalsh(fit[:, [[1, 2, 3], [2, 4, 5], [3, 5, 6]]])
        return float(np.mean(np.sqrt(4.5 * sizes.var(axis=1) / np.square(sizes).sum(axis=1))))

    return scan, anisotropy
