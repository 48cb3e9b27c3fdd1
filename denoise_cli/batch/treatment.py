"""What is done to a file's planes: filter them, or add noise to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from denoise_cli.common.syntax import term_text
from denoise_cli.common.workers import Workers
from denoise_cli.denoising import Treated, denoised, planned
from denoise_cli.images.planes import Planes
from denoise_cli.noise import NoiseChain, noise_generator
from denoise_cli.pipeline import Pipeline
from denoise_cli.pipeline.prepared import gaps_of, with_all_bands
from denoise_cli.pipeline.sliding import Window, sliding
from denoise_cli.planning.outcome import Outcome
from denoise_cli.planning.stacks import StackPlans


class Part(NamedTuple):
    """Some of a file's planes."""

    indices: Sequence[int]
    name: str
    """The file's, below its input."""
    plans: StackPlans | None = None
    """Those of the whole stack, if they are made already."""


class Treatment(Protocol):
    @property
    def is_copy(self) -> bool: ...

    @property
    def bytes_per_sample(self) -> int: ...

    @property
    def reach(self) -> int:
        """How many planes on each side a plane's result depends on."""

    @property
    def text(self) -> str:
        """What is done, for a file's history."""

    @property
    def all_bands(self) -> bool: ...

    @property
    def lossy_warning(self) -> str | None: ...

    def plans(self, source: Planes, workers: Workers) -> StackPlans: ...

    def treat(
        self, source: Planes, part: Part, dtype: str | None, workers: Workers
    ) -> Iterator[Treated]:
        """`dtype` is the sample type that the results are going to be given."""


@dataclass(frozen=True)
class Denoising:
    pipeline: Pipeline
    lossy_warning = None

    @property
    def is_copy(self) -> bool:
        return self.pipeline.is_copy and not self.pipeline.dark

    @property
    def bytes_per_sample(self) -> int:
        return self.pipeline.bytes_per_sample

    @property
    def reach(self) -> int:
        return self.pipeline.reach

    @property
    def all_bands(self) -> bool:
        return self.pipeline.all_bands

    @property
    def text(self) -> str:
        pipeline = self.pipeline
        text = "+".join(term_text(s.filter.name, s.filter.given_settings()) for s in pipeline.steps)
        if pipeline.noise:
            text += f", told {pipeline.noise}"
        return f"{text}, after subtracting a dark" if pipeline.dark else text

    def plans(self, source: Planes, workers: Workers) -> StackPlans:
        return planned(source, self.pipeline, workers)

    def treat(
        self, source: Planes, part: Part, dtype: str | None, workers: Workers
    ) -> Iterator[Treated]:
        return denoised(source, self.pipeline, workers, part.indices, part.plans, dtype)


@dataclass(frozen=True)
class Degrading:
    chain: NoiseChain
    seed: int
    all_bands: bool = False
    is_copy = False
    bytes_per_sample = 32
    reach = 0
    lossy_warning = "a lossy format changes the noise; {fix} keeps it as it was made"

    @property
    def text(self) -> str:
        return f"added {self.chain.model()} with seed {self.seed}"

    def plans(self, source: Planes, workers: Workers) -> StackPlans:
        return {}

    def treat(
        self, source: Planes, part: Part, dtype: str | None, workers: Workers
    ) -> Iterator[Treated]:
        def degraded(window: Window) -> Treated:
            if not source.headers[window.index].role.is_filtered:
                return Treated(window.index, window.image)
            image = with_all_bands(window.image) if self.all_bands else window.image
            generator = noise_generator(self.seed, part.name, window.index)
            noisy = self.chain.apply(image.colour, generator, image.limits, image.nodata)
            if image.gaps is not None:
                noisy = np.where(gaps_of(image), image.colour, noisy)
            return Treated(window.index, window.image, Outcome(noisy, self.chain.model()))

        for windows in sliding(source, part.indices, 0, workers.jobs):
            yield from workers.sharing(len(windows) / len(part.indices)).map(
                degraded, windows, reports=True
            )
