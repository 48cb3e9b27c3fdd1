"""Remove noise from images, and compare the filters that do.

The names listed here are public, and nothing else is. They load on first use, so that the command
line starts quickly.
"""

from typing import TYPE_CHECKING

from denoise_cli.version import __version__ as __version__

if TYPE_CHECKING:
    from denoise_cli.api import degrade, denoise, estimate_noise
    from denoise_cli.errors import DenoiseError, DenoiseWarning, ImageError, UsageError
    from denoise_cli.images import Image, Metadata, read_image, write_image
    from denoise_cli.noise import NoiseModel
    from denoise_cli.study.scoring.metrics import Score, score
else:
    from denoise_cli.lazy import __dir__ as __dir__
    from denoise_cli.lazy import __getattr__ as __getattr__

__all__ = [
    "DenoiseError",
    "DenoiseWarning",
    "Image",
    "ImageError",
    "Metadata",
    "NoiseModel",
    "Score",
    "UsageError",
    "degrade",
    "denoise",
    "estimate_noise",
    "read_image",
    "score",
    "write_image",
]
