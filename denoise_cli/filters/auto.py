"""The default. It only holds settings: `planning/` turns it into other filters."""

from denoise_cli.common.declaration import parameter
from denoise_cli.filters.base import Chained, Family, Filter, Takes
from denoise_cli.filters.bm3d import (
    chroma_parameter,
    effort_parameter,
    merged_depth_parameter,
    strength_parameter,
)


class Auto(Filter):
    """Chooses steps for the noise that was found, and tries them on a sample first.

    It repairs impulses, hot pixels and stripes where there is evidence of them, and then runs
    `learned`. If what the trial removes looks like picture, it assumes less noise until it does
    not, and warns.
    Two-level pages and label masks are left as they are. What it does may improve between
    releases: `--save-config` writes the steps down.
    """

    name = "auto"
    family = Family.AUTOMATIC
    use = "The default: finds the noise and picks the method."
    source = "This project"
    takes = Takes.CHANNELS
    takes_noise_map = True
    is_global = True
    bytes_per_sample = 56

    effort: str = effort_parameter()
    strength: float = strength_parameter()
    chroma: float | None = chroma_parameter()
    depth: int = merged_depth_parameter(9)
    learned: bool = parameter(
        bool, "Denoise with a trained network; if false, with bm3d.", default=True
    )
    hot_pixels: str = parameter(
        str,
        "Repair those that are proven, all that look like one, or none.",
        default="proven",
        choices=("proven", "all", "none"),
    )

    def working_memory(self) -> int:
        return Chained.bytes_per_sample if self.learned else self.bytes_per_sample
