"""Files to arrays with their metadata, and back. Each format has one module, imported on use.

    image = read_image("scan.tif")       # an Image; a stack needs plane=N
    image.pixels                         # (H, W) or (H, W, C), own sample type, alpha included
    image.colour                         # the channels to filter
    image.limits, image.nodata           # (0, 4095) for 12 bits, None for floats
    write_image("out.tif", image.with_colour(filtered))    # or a bare array

    with open_image("stack.tif") as file:    # reads headers only
        file.headers                         # one Header for each plane, with its Facts
        for image in file.planes(): ...      # decoded one at a time

`pixels` holds the stored numbers, even in a min-is-white TIFF. `as_displayed` gives them the way
a viewer shows them. Failures are `ImageError`s, and what is dropped is a `DenoiseWarning`.
"""

from denoise_cli.images.contents import Encoding, Header, Stack
from denoise_cli.images.display import as_displayed
from denoise_cli.images.facts import Facts, Role
from denoise_cli.images.formats import FORMATS, Format, format_of_content, format_of_name
from denoise_cli.images.image import Image, Metadata, Space
from denoise_cli.images.reading import MAX_PIXELS, ImageFile, open_image, read_image
from denoise_cli.images.writing import write_image, write_planes

__all__ = [
    "FORMATS",
    "MAX_PIXELS",
    "Encoding",
    "Facts",
    "Format",
    "Header",
    "Image",
    "ImageFile",
    "Metadata",
    "Role",
    "Space",
    "Stack",
    "as_displayed",
    "format_of_content",
    "format_of_name",
    "open_image",
    "read_image",
    "write_image",
    "write_planes",
]
