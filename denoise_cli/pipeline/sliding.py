"""Slide a window over the planes of a file or an array, and hold no more of them than it needs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from denoise_cli.common.samples import Array
from denoise_cli.images import Header, Image
from denoise_cli.images.axes import lines_of
from denoise_cli.images.planes import Planes

_SMALL_PLANE_SAMPLES = 1 << 22
"""Planes up to this size have too few tiles for every core, so several are filtered together."""
_MOST_HELD = 64
"""Neighbours further apart than this in the file are decoded again, not held."""


@dataclass(frozen=True)
class Window:
    index: int
    image: Image
    around: Mapping[int, Image] = field(default_factory=dict)
    """Its neighbours, by how many steps later they come."""
    cube: Array | None = None
    """What the cube stage made of it, as (channels, height, width)."""


def planes_at_once(headers: Sequence[Header], jobs: int) -> int:
    small = max(header.samples for header in headers) <= _SMALL_PLANE_SAMPLES
    return min(2 * jobs, len(headers)) if small else 1


def sliding(
    source: Planes, indices: Sequence[int], reach: int, jobs: int
) -> Iterator[list[Window]]:
    """The planes with these ascending `indices`, a few at a time, each with its neighbours."""
    count = planes_at_once(source.headers, jobs)
    places: dict[int, tuple[list[int], int]] = {}
    for line in lines_of(source.headers, source.stack) if reach else ():
        places |= {index: (line, at) for at, index in enumerate(line)}

    def near(index: int) -> dict[int, int]:
        line, at = places.get(index, ([index], 0))
        steps = range(max(-reach, -at), min(reach + 1, len(line) - at))
        return {step: line[at + step] for step in steps}

    stride = max((line[1] - line[0] for line, _ in places.values()), default=0)
    in_order = 2 * reach * stride <= _MOST_HELD
    order = sorted({each for index in indices for each in near(index).values()} if in_order else ())
    decoded, held = zip(order, source.planes(order), strict=False), dict[int, Image]()
    for start in range(0, len(indices), count):
        wanted = {index: near(index) for index in indices[start : start + count]}
        needed = {each for steps in wanted.values() for each in steps.values()}
        if in_order:
            while not needed <= held.keys():
                held.update([next(decoded)])
        else:
            held = {index: image for index, image in held.items() if index in needed}
            fresh = sorted(needed - held.keys())
            held.update(zip(fresh, source.planes(fresh), strict=True))
        windows = [
            Window(index, held[index], {step: held[at] for step, at in steps.items() if step})
            for index, steps in wanted.items()
        ]
        oldest = max(wanted) + 1 - reach * stride
        held = {index: image for index, image in held.items() if index >= oldest}
        yield windows
