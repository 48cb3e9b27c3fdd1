"""How a picture was coded, and the keys of the blocks that are no ordinary segments."""

from dataclasses import dataclass

from denoise_cli.images.formats.jpeg.index import Index

TRAILER, VIEW_ATTRIBUTES = b"trailer", b"view"


@dataclass(frozen=True)
class Storage:
    tables: tuple[list[int], ...] = ()
    """One for each channel."""
    subsampling: int = 0
    is_rgb: bool = False
    """True if the channels were coded as they are, and not as YCbCr."""
    has_adobe_marker: bool = True
    """It tells other programs that CMYK is stored inverted."""
    index: Index | None = None
