"""Remove noise from images, and compare the filters that do.

The names listed here are public, and nothing else is. They load on first use, so that the command
line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from denoise_cli.version import __version__ as __version__

if TYPE_CHECKING:
    from denoise_cli.api import degrade, denoise, estimate_noise
    from denoise_cli.errors import DenoiseError, DenoiseWarning, ImageError, UsageError
    from denoise_cli.images import Image, Metadata, read_image, write_image
    from denoise_cli.noise import NoiseModel
    from denoise_cli.study.scoring.metrics import Score, score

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

_HOMES = {
    "api": ("degrade", "denoise", "estimate_noise"),
    "errors": ("DenoiseError", "DenoiseWarning", "ImageError", "UsageError"),
    "images": ("Image", "Metadata", "read_image", "write_image"),
    "noise": ("NoiseModel",),
    "study.scoring.metrics": ("Score", "score"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
