"""Pictures for the tests of filters and of noise."""

from functools import cache
from pathlib import Path

import numpy as np

from denoise_cli import degrade, read_image

SAMPLES = Path(__file__).parent.parent / "sample_images"


@cache
def sample(name="camera"):
    pixels = read_image(SAMPLES / f"{name}.png").pixels
    pixels.flags.writeable = False
    return pixels


def patchwork(height=19, width=23, channels=None, noise="gaussian:sigma=12", seed=0):
    """Steps on a slope, in float32, so that no two values tie."""
    y, x = np.mgrid[:height, :width]
    clean = 60 + 90.0 * (x > width / 2) + 40 * (y > x) + y * 20 / height
    if channels:
        clean = np.stack([np.roll(clean, 2 * band, 1) + 9 * band for band in range(channels)], -1)
    return degrade(clean.astype(np.float32), noise, seed, channel_axis=-1 if channels else None)


def psnr(result, clean):
    error = np.clip(result, 0, 255).astype(float) - clean
    return 10 * np.log10(255**2 / max(np.mean(error**2), 1e-12))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def white_noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def write_clip(path, frames):
    """Grey frames of bytes, without loss."""
    import av

    with av.open(path, "w") as file:
        stream = file.add_stream("ffv1" if path.suffix == ".mkv" else "libx264", 25, {"qp": "0"})
        stream.height, stream.width, stream.pix_fmt = *frames[0].shape, "gray"
        for frame in [*(av.VideoFrame.from_ndarray(each, "gray") for each in frames), None]:
            file.mux(stream.encode(frame))
    return path
