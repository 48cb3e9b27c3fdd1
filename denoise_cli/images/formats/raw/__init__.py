"""Camera raw files. The mosaic is filtered, and then developed or written as a DNG."""

from denoise_cli.images.formats.raw.reader import read
from denoise_cli.images.formats.raw.writer import write

__all__ = ["read", "write"]
