"""BMP. Pillow knows few of its layouts, and its writer would lose alpha and the colour profile."""

from denoise_cli.images.formats.bmp.reader import read
from denoise_cli.images.formats.bmp.writer import write

__all__ = ["read", "write"]
