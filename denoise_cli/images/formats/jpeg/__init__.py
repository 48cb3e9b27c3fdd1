"""JPEG. Pillow codes the pixels; the marker segments are carried over as they are."""

from denoise_cli.images.formats.jpeg.codec import read, write

__all__ = ["read", "write"]
