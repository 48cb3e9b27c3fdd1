"""JPEG and MPO. Pillow codes the pixels; the marker segments are carried over as they are."""

from denoise_cli.images.formats.jpeg.reader import read
from denoise_cli.images.formats.jpeg.writer import write

__all__ = ["read", "write"]
