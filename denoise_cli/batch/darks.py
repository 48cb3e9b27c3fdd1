"""Read the frames that `--dark` names."""

from collections.abc import Iterator, Sequence

import numpy as np

from denoise_cli.batch.sources import Source
from denoise_cli.common.samples import Array, missing_samples
from denoise_cli.errors import UsageError
from denoise_cli.pipeline.dark import size_text


def dark_frames(sources: Sequence[Source], max_pixels: int) -> Iterator[tuple[Array, int]]:
    """Each plane in physical values, with its mosaic's period. Missing samples are typical ones."""
    shape = None
    for source in sources:
        with source.open(max_pixels) as file:
            if len({file.headers[at] for at in file.pictures}) > 1:
                raise UsageError(
                    f"--dark {source.path}: holds several channels or series; "
                    "give the frames of one"
                )
            for image in file.planes(file.pictures):
                stored = np.atleast_3d(image.colour)
                values = image.facts.rescale.applied(stored.astype(np.float32))
                if (missing := missing_samples(stored, image.nodata)) is not None:
                    values[missing] = 0 if missing.all() else np.median(values[~missing])
                if values.shape != (shape := shape or values.shape):
                    raise UsageError(
                        f"--dark {source.path}: is {size_text(values)}, unlike {sources[0].path}; "
                        "give darks of one size"
                    )
                yield values, image.facts.period or 1
