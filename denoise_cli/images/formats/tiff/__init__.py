"""TIFF and BigTIFF. tifffile decodes; each page is written back with its own tags."""

from denoise_cli.images.formats.tiff.codec import read, write

__all__ = ["read", "write"]
