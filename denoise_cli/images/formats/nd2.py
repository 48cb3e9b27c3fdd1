"""Nikon ND2, which is only read."""

import nd2
import numpy as np

from denoise_cli.images.contents import Contents
from denoise_cli.images.image import Metadata
from denoise_cli.images.microscope import Acquisition
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import contents_of
from denoise_cli.samples import Array


def read(opened: Opened) -> Contents:
    file = opened.enter_context(nd2.ND2File(opened.path))
    sizes = {axis: size for axis, size in file.sizes.items() if axis not in "YXS"}
    loops = {axis: size for axis, size in sizes.items() if axis != "C"}
    plane = (file.sizes.get("Y", 1), file.sizes.get("X", 1), *[3] * file.is_rgb)

    def frame(place: dict[str, int]) -> Array:
        number = np.ravel_multi_index(
            [place[axis] for axis in loops] or [0], [*loops.values()] or [1]
        )
        pixels = np.array(file.read_frame(int(number)).reshape(-1, *plane)[place.get("C", 0)])
        # The library hands on colours as they are stored: blue first, unless they are JPEG 2000.
        return pixels[..., ::-1] if file.is_rgb and not file.is_legacy else pixels

    voxel = file.voxel_size()
    steps = {"X": voxel.x, "Y": voxel.y, "Z": voxel.z * ("Z" in sizes)}
    for loop in file.experiment:
        if loop.type == "TimeLoop":
            steps["T"] = loop.parameters.periodMs / 1000
    channels = [each.channel.name for each in file.metadata.channels or ()]
    acquisition = Acquisition("Image", sizes, plane, np.dtype(file.dtype), frame, steps, channels)
    metadata = Metadata("nd2", lost=("the microscope's other settings",))
    return contents_of(list(acquisition.volumes()), metadata)
