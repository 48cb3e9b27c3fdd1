"""What is done to each plane of a file: filter it, or add noise to it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from denoise_cli.images import Header
from denoise_cli.noise import NoiseChain, noise_generator
from denoise_cli.pipeline import Outcome, Pipeline
from denoise_cli.planning.survey import Survey
from denoise_cli.stacks.inspection import surveys_of
from denoise_cli.stacks.planes import Planes
from denoise_cli.stacks.sliding import Window, filter_window
from denoise_cli.syntax import term_text
from denoise_cli.workers import Workers

Surveys = Mapping[Header, Survey]


@dataclass(frozen=True)
class Context:
    name: str
    survey: Survey | None
    """Of the plane's channel."""
    workers: Workers
    rounded: bool
    """False when the result will be given another sample type."""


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
    def lossy_warning(self) -> str | None: ...

    def survey(self, source: Planes, workers: Workers) -> Surveys:
        """What must be known of the whole file before its first plane is changed."""

    def change(self, window: Window, context: Context) -> Outcome: ...


@dataclass(frozen=True)
class Denoising:
    pipeline: Pipeline
    lossy_warning = None

    @property
    def is_copy(self) -> bool:
        return self.pipeline.is_copy

    @property
    def bytes_per_sample(self) -> int:
        return self.pipeline.bytes_per_sample

    @property
    def reach(self) -> int:
        return self.pipeline.reach

    @property
    def text(self) -> str:
        steps = "+".join(
            term_text(s.filter.name, s.filter.given_settings()) for s in self.pipeline.steps
        )
        return f"{steps}, told {self.pipeline.noise}" if self.pipeline.noise else steps

    def survey(self, source: Planes, workers: Workers) -> Surveys:
        return surveys_of(source, self.pipeline, workers.sharing(0))

    def change(self, window: Window, context: Context) -> Outcome:
        # A copy stays in its own type, which floats might not hold exactly.
        rounded = context.rounded or self.is_copy
        return filter_window(window, self.pipeline, context.survey, context.workers, rounded)


@dataclass(frozen=True)
class Degrading:
    chain: NoiseChain
    seed: int
    is_copy = False
    bytes_per_sample = 32
    reach = 0
    lossy_warning = "a lossy format changes the noise; --to png keeps it as it was made"

    @property
    def text(self) -> str:
        return f"added {self.chain.model()} with seed {self.seed}"

    def survey(self, source: Planes, workers: Workers) -> Surveys:
        return {}

    def change(self, window: Window, context: Context) -> Outcome:
        image, generator = window.image, noise_generator(self.seed, context.name, window.index)
        noisy = self.chain.apply(image.colour, generator, image.limits, image.nodata)
        return Outcome(noisy, self.chain.model())
