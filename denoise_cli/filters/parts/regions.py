"""Rectangles of a plane, as its rows and its columns."""

from denoise_cli.common.samples import Array

Region = tuple[slice, slice]


def whole_of(planes: Array) -> Region:
    return slice(0, planes.shape[-2]), slice(0, planes.shape[-1])


def widened(region: Region, margin: int, most: Region) -> Region:
    rows, columns = (
        slice(max(each.start - margin, limit.start), min(each.stop + margin, limit.stop))
        for each, limit in zip(region, most, strict=True)
    )
    return rows, columns


def inside(part: Region, whole: Region) -> Region:
    """`part`, counted from the corner of `whole`."""
    rows, columns = (
        slice(each.start - other.start, each.stop - other.start)
        for each, other in zip(part, whole, strict=True)
    )
    return rows, columns
