"""OpenEXR. The finished picture is filtered; other channels, parts and all attributes are kept."""

from denoise_cli.images.formats.exr.reader import read
from denoise_cli.images.formats.exr.writer import write

__all__ = ["read", "write"]
