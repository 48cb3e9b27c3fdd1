"""PNG and animated PNG. Pillow would cut 16-bit colour to 8 bits, so libpng decodes directly."""

from denoise_cli.images.formats.png.reader import read
from denoise_cli.images.formats.png.writer import write

__all__ = ["read", "write"]
