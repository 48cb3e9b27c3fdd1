"""TGA, QOI, SGI and PCX. Libraries code the pixels; what else each holds is carried here."""

from denoise_cli.images.formats.common.codec import read, write

__all__ = ["read", "write"]
