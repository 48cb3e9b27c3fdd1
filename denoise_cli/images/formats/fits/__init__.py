"""FITS. Pictures are filtered; every other extension, and every card, is copied byte for byte."""

from denoise_cli.images.formats.fits.reader import read
from denoise_cli.images.formats.fits.writer import write

__all__ = ["read", "write"]
