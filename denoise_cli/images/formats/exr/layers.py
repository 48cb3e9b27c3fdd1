"""Group an OpenEXR file's channels by their names, and find the finished picture among them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.formats.exr.header import Front, Part, unsupported
from denoise_cli.images.volumes import listed_names

RGB, LUMINANCE_AND_CHROMA = ("R", "G", "B"), ("Y", "RY", "BY")
_LONG_NAMES = {"RED": "R", "GREEN": "G", "BLUE": "B", "ALPHA": "A"}
_MAIN_LAYERS = ("", "rgb", "rgba", "combined", "beauty", "color", "image")
"""What renderers call the finished picture."""
_DATA = ("A", "AR", "AG", "AB", "Z", "ZBACK", "DEPTH", "MASK", "ID", "X", "Y", "U", "V", "W")
"""Opacity, depth and the components of vectors."""


@dataclass(frozen=True)
class Layer:
    part: int
    name: str
    channels: tuple[str, ...]
    """Its colours, and then any alpha; or else one channel."""
    colours: tuple[str, ...]
    """The standard names of those colours."""
    is_labels: bool
    view: str
    path: tuple[str, str]
    """The names of its part and of itself, without the view's."""

    @property
    def has_alpha(self) -> bool:
        return bool(self.colours) and len(self.channels) > len(self.colours)

    @property
    def rank(self) -> tuple[bool, ...]:
        """Least for the likeliest to be the finished picture."""
        part, own = (each.rpartition(".")[2].lower() for each in self.path)
        return own not in _MAIN_LAYERS, (own or part) not in _MAIN_LAYERS, bool(own)


def layers_in(front: Front) -> list[Layer]:
    layers = []
    for number, part in enumerate(front.parts):
        if part.is_deep:
            continue
        owner, channels = part.text(b"name") if front.is_multipart else "", part.channels
        for prefix in sorted({name.rpartition(".")[0] for name in channels}):
            view, path = _view_and_path(part, owner, prefix)
            is_matte = _is_cryptomatte(front, owner, prefix)
            names = [name for name in channels if name.rpartition(".")[0] == prefix]
            for group, colours in _groups(part, names):
                name = group[0] if len(group) == 1 else prefix or "".join(map(_standard, group))
                name = f"{owner}/{name}" if owner else name
                is_labels = is_matte or channels[group[0]].dtype == "uint32"
                layers.append(Layer(number, name, group, colours, is_labels, view, path))
    return layers


def pictures_among(layers: Sequence[Layer]) -> list[Layer]:
    """The finished picture in every view. With no colours, the one channel that might be it."""
    candidates = [each for each in layers if not each.is_labels]
    if not (coloured := [each for each in candidates if each.colours]):
        unknown = [each for each in candidates if _standard(each.channels[0]) not in _DATA]
        if len(unknown) > 1:
            raise UnsupportedError(
                "a picture without R, G, B or Y channels is not supported; "
                f"give --array all, or some of: {listed_names([each.name for each in unknown])}"
            )
        return unknown
    best = min(each.rank for each in coloured)
    tied = [each for each in coloured if each.rank == best]
    if not best[1]:  # Each is named as finished, like the Combined of Blender's view layers.
        return tied
    first = {each.view: (each.part, each.path) for each in reversed(tied)}
    return [each for each in tied if first[each.view] == (each.part, each.path)]


def _standard(name: str) -> str:
    ending = name.rpartition(".")[2].upper()
    return _LONG_NAMES.get(ending, ending)


def _groups(part: Part, names: list[str]) -> Iterator[tuple[tuple[str, ...], tuple[str, ...]]]:
    """One layer's channels and colours: those that make a picture together, then each other."""
    channels = part.channels
    # Reversed, so that of R and r the standard's own spelling wins.
    known = {_standard(name): name for name in reversed(names)}
    options = [RGB] if "X" in known else [RGB, LUMINANCE_AND_CHROMA, ("Y",)]
    colours = next((each for each in options if set(each) <= set(known)), ())
    group = [known[each] for each in colours]
    if colours == ("Y",) and {"RY", "BY"} & set(known):
        raise unsupported("luminance with one chroma channel")
    if any(channels[known[each]].steps != (1, 1) for each in colours if each not in ("RY", "BY")):
        raise unsupported("with subsampled colours")
    if len(kinds := {channels[name].dtype == "uint32" for name in group}) > 1:
        raise unsupported("with both integer and float colours")
    if group:
        alpha = channels.get(known.get("A", ""))
        if alpha and alpha.steps == (1, 1) and kinds == {alpha.dtype == "uint32"}:
            group.append(known["A"])
        yield tuple(group), colours
    for name in names:
        if name not in group:
            yield (name,), (_standard(name),) if _standard(name) in RGB and not group else ()


def _view_and_path(part: Part, owner: str, prefix: str) -> tuple[str, tuple[str, str]]:
    view, views = part.text(b"view"), part.views
    rest, _, last = prefix.rpartition(".")
    if prefix and last in (view, *views):
        view, prefix = last, rest
    elif views and not prefix:
        view = views[0]
    if view:
        owner = re.sub(rf"(^|[._]){re.escape(view)}$|^{re.escape(view)}[._]", "", owner)
    return view, (owner, prefix)


def _is_cryptomatte(front: Front, owner: str, prefix: str) -> bool:
    """Its floats are hashes. The header names such layers, unless a program has stripped it."""
    stated = [
        re.escape(part.text(name))
        for part in front.parts
        for name in part.attributes
        if re.fullmatch(rb"cryptomatte/\w+/name", name)
    ]
    is_stated = any(re.fullmatch(rf"{each}\d*", prefix or owner) for each in stated)
    return is_stated or "crypto" in f"{owner}/{prefix}".lower()
