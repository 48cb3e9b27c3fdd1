"""AVIF. imagecodecs codes the pixels, and the container is ours, so that other items survive."""

from denoise_cli.images.formats.avif.reader import read
from denoise_cli.images.formats.avif.writer import write

__all__ = ["read", "write"]
