"""What is done to each plane of a file: filter it, or add noise to it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from denoise_cli.batch.estimates import channels_of, estimate_channel, estimate_images
from denoise_cli.images import Image, ImageFile
from denoise_cli.noise import NoiseChain, NoiseModel, noise_generator
from denoise_cli.samples import Array
from denoise_cli.workers import Workers

if TYPE_CHECKING:
    from denoise_cli.pipeline import Pipeline


@dataclass
class Change:
    """A plane's new colour channels, and the record of how they were made."""

    colour: Array
    noise: str | None = None
    steps: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    explicit: "Pipeline | None" = None


@dataclass(frozen=True)
class Context:
    file: ImageFile
    name: str
    workers: Workers
    rounded: bool
    """False when the result will be given another sample type."""
    prepare: Callable[[Image], Image]
    """What has been done to each plane before it is handed over."""


class Work(Protocol):
    @property
    def is_copy(self) -> bool: ...

    @property
    def bytes_per_sample(self) -> int: ...

    @property
    def lossy_warning(self) -> str | None: ...

    def start(self, context: Context) -> Callable[[int, Image], Change]:
        """The function that changes the file's plane of a given index."""


@dataclass(frozen=True)
class Denoising:
    pipeline: "Pipeline"
    lossy_warning = None

    @property
    def is_copy(self) -> bool:
        return self.pipeline.is_copy

    @property
    def bytes_per_sample(self) -> int:
        return self.pipeline.bytes_per_sample

    def start(self, context: Context) -> Callable[[int, Image], Change]:
        from denoise_cli.pipeline import run_pipeline

        stated = self.pipeline.nodata, self.pipeline.mosaic
        pooled: dict[int, NoiseModel] = {}
        for channel in channels_of(context.file) if self.pipeline.needs_estimate else ():
            if len(channel.planes) > 1:
                model = estimate_channel(context.file, channel, context.prepare, *stated)
                pooled |= dict.fromkeys(channel.planes, model)

        def change(index: int, image: Image) -> Change:
            estimate = pooled.get(index)
            if self.pipeline.needs_estimate:
                estimate = estimate or estimate_images([image], *stated)
            outcome = run_pipeline(
                image.colour,
                self.pipeline,
                workers=context.workers,
                nodata=image.nodata,
                limits=image.limits,
                estimate=estimate,
                # A copy stays in its own type, which floats might not hold exactly.
                rounded=context.rounded or self.is_copy,
            )
            noise = outcome.noise.text() if outcome.noise else None
            return Change(
                outcome.pixels,
                noise,
                outcome.steps,
                outcome.notes,
                outcome.warnings,
                outcome.explicit,
            )

        return change


@dataclass(frozen=True)
class Degrading:
    chain: NoiseChain
    seed: int
    is_copy = False
    bytes_per_sample = 32
    lossy_warning = "a lossy format changes the noise; --to png keeps it as it was made"

    def start(self, context: Context) -> Callable[[int, Image], Change]:
        noise = self.chain.model().text()

        def change(index: int, image: Image) -> Change:
            generator = noise_generator(self.seed, context.name, index)
            noisy = self.chain.apply(image.colour, generator, image.limits, image.nodata)
            return Change(noisy, noise)

        return change
