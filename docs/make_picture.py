"""Write the README's picture: part of a real, noisy photograph of the sky, and `auto`'s result."""

from pathlib import Path

import numpy as np
from skimage.data import hubble_deep_field

from denoise_cli import denoise, write_image

if __name__ == "__main__":
    noisy = hubble_deep_field()
    before, after = (each[400:560, 580:780] for each in (noisy, denoise(noisy)))
    # Both are brightened alike, and doubled, so that the sky's grain shows.
    shown = np.hstack([before, np.full_like(before[:, :3], 255), after])
    shown = (255 * (shown / 255) ** 0.55).astype(np.uint8).repeat(2, axis=0).repeat(2, axis=1)
    write_image(Path(__file__).with_name("before-after.png"), shown, compression=9)
