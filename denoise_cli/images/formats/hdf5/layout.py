"""Which of a variable's axes are the plane's own, and what the others are."""

import re
from dataclasses import dataclass

from denoise_cli.common.samples import ends_in_channels
from denoise_cli.images.axes import letters_of
from denoise_cli.images.contents import Stack
from denoise_cli.images.formats.hdf5.variables import Dimension, Variable
from denoise_cli.images.image import ALPHA, Space
from denoise_cli.images.volumes import thickness_of

_NAMES = {
    "X": r"x|r?lon|longitude",
    "Y": r"y|r?lat|latitude",
    "T": r"t|time",
    "Z": r"z|depth",
    "C": r"c|s|rgba?|channels?|bands?|wavelength|energy",
}
_UNITS = {"X": r"degrees?_?e(ast)?", "Y": r"degrees?_?n(orth)?", "T": r"\w+ since .*"}


@dataclass(frozen=True)
class Layout:
    stack: Stack
    plane: tuple[int, ...]
    space: Space | None = None
    extras: tuple[int, ...] = ()
    obstacle: str = ""


def layout_of(variable: Variable, stated_axes: str | None) -> Layout:
    shape, attributes = variable.shape, variable.attributes
    if not shape:
        return Layout(Stack(), (0, 0))
    letters = "".join(map(_letter, variable.dimensions))
    is_stated = len(letters_of(stated_axes or "")) == len(shape)
    if attributes.text("INTERLACE_MODE") == "INTERLACE_PLANE" and len(shape) == 3:
        letters = "CYX"
    if is_stated:
        has_channels = not str(stated_axes).endswith("X")
    else:
        has_channels = len(shape) > 2 and _has_channels(variable, letters)
    count = len(shape) - 2 - has_channels
    outer, plane = letters[:count], shape[count:]
    axes = "".join(each if each in "TZC" and outer.count(each) == 1 else "Q" for each in outer)
    sizes = attributes.texts("element_size_um")
    thickness = thickness_of(sizes[0], sizes[-1]) if len(sizes) == 3 else None

    model = attributes.text("IMAGE_COLORMODEL") or attributes.text("interpretation")
    model = model.upper().removesuffix("-IMAGE")
    space, extras, obstacle = None, (ALPHA,), ""
    if plane[2:] == (4,) and model in ("RGBA", "CMYK"):
        space = Space.RGB if model == "RGBA" else Space.CMYK
    elif len(plane) == 2 and attributes.text("IMAGE_WHITE_IS_ZERO") == "1":
        space = Space.INVERTED
    if model.startswith("HS"):  # Hue wraps around.
        obstacle = f"{variable.name} is in {model} colours, which are not supported; save it as RGB"
    if (
        variable.is_netcdf
        and not is_stated
        and {"X", "Y"} <= set(letters)
        and {"X", "Y"} & {*outer}
    ):
        order = ", ".join(each.name for each in variable.dimensions)
        obstacle = (
            f"{variable.name} has the axes {order}, an order that is not supported; "
            "put y and x last, as with ncpdq -a"
        )
    stack = Stack(shape[:count], axes, thickness=thickness)
    return Layout(stack, plane, space, extras if space is Space.RGB else (), obstacle)


def _letter(dimension: Dimension) -> str:
    """By CF's rules for a coordinate variable, or else by name. Q is for an unknown axis."""
    attributes = dimension.attributes
    if (axis := attributes.text("axis").upper()) in ("X", "Y", "Z", "T"):
        return axis
    if "positive" in attributes:
        return "Z"
    for text, patterns in ((attributes.text("units"), _UNITS), (dimension.name, _NAMES)):
        for letter, pattern in patterns.items():
            if re.fullmatch(pattern, text, re.I):
                return letter
    return "Q"


def _has_channels(variable: Variable, letters: str) -> bool:
    attributes = variable.attributes
    interpretation = attributes.text("interpretation")
    if interpretation == "image" or letters[-1] in "XY":
        return False
    return (
        interpretation.endswith("-image")
        or attributes.text("INTERLACE_MODE") == "INTERLACE_PIXEL"
        or (set(letters[-3:-1]) == {"X", "Y"} and (variable.is_netcdf or letters[-1] != "Q"))
        or ends_in_channels(variable.shape)
    )
