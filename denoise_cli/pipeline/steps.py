"""A pipeline as data: filters in order, each with its passes, domain and noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from denoise_cli.common.declaration import Parameter
from denoise_cli.common.syntax import parse_terms
from denoise_cli.errors import UsageError
from denoise_cli.filters import Family, Filter, Takes, find_filter
from denoise_cli.filters.cubes import CubeFilter
from denoise_cli.images.facts import Grain
from denoise_cli.noise import NoiseModel, parse_noise
from denoise_cli.noise.model.map import NoiseMap
from denoise_cli.pipeline.dark import Dark

MAX_STEPS = 32
STEP_KEYS = {
    "passes": Parameter(int, "Times to run the filter on its own output.", low=1, high=100),
    "domain": Parameter(
        str,
        "Filter the values, their logarithm, a transform that evens out the noise, or an angle.",
        choices=("linear", "log", "anscombe", "iterated", "phase"),
    ),
    "noise": Parameter(str, "The noise that this step sees, as for -n."),
    "guard": Parameter(bool, "Keep what stands far above the noise, and the local brightness."),
}


@dataclass(frozen=True)
class Step:
    filter: Filter
    passes: int = 1
    domain: str | None = None
    """None is linear, unless the filter needs even noise and the noise is not."""
    noise: NoiseModel | None = None
    guard: bool = False

    @classmethod
    def from_settings(cls, name: str, settings: Mapping[str, object]) -> Self:
        declared = find_filter(name)
        own = {key: value for key, value in settings.items() if key not in STEP_KEYS}
        try:
            common = {key: STEP_KEYS[key].read(key, settings[key]) for key in settings.keys() - own}
            if "noise" in common:
                common["noise"] = parse_noise(common["noise"]).model()
        except UsageError as error:
            raise UsageError(f"{name}: {error}") from None
        return cls(declared.from_settings(own, list(STEP_KEYS)), **common)

    def with_settings(self, settings: Mapping[str, object]) -> "Step":
        kept = self.filter.given_settings()
        given = {key.replace("-", "_"): value for key, value in settings.items()}
        changed = Step.from_settings(self.filter.name, kept | given)
        untouched: dict[str, Any] = {key: getattr(self, key) for key in STEP_KEYS.keys() - given}
        return replace(changed, **untouched)

    @property
    def reach(self) -> int:
        return self.filter.reach() * self.passes

    @property
    def uses_noise(self) -> bool:
        return self.filter.uses_noise or self.domain in ("anscombe", "iterated") or self.guard


@dataclass(frozen=True)
class Pipeline:
    """Steps, and the stages around them. None stands for what nobody has stated."""

    steps: tuple[Step, ...]
    noise: NoiseModel | None = None
    """The noise that the first step is given."""
    domain: str = "linear"
    """One transform around all the steps."""
    nodata: float | None = None
    """Stands in for the value that a file tags."""
    period: int | None = None
    """Of a colour mosaic, whose sites are filtered as bands. 1 is none."""
    border: bool | None = None
    """Whether to leave a constant border and holes alone."""
    enlarged: bool | None = None
    """Whether to filter repeated pixels at their original size."""
    noise_map: NoiseMap | None = None
    """How `noise` varies from pixel to pixel."""
    grain_is_noise: bool = False
    """The user's word, for the estimate, that none of the picture's grain is detail."""
    dark: Dark | None = None
    """Is subtracted first."""
    all_bands: bool = False
    """Whether unlabelled extra samples count as bands."""

    def __post_init__(self) -> None:
        if len(self.steps) > MAX_STEPS:
            raise UsageError(f"{len(self.steps)} steps are too many; the limit is {MAX_STEPS}")
        if self.domain == "linear" and any(step.domain == "phase" for step in self.steps):
            # An angle is one for every step, and for the estimate before them.
            steps = (replace(s, domain=None) if s.domain == "phase" else s for s in self.steps)
            object.__setattr__(self, "steps", tuple(steps))
            object.__setattr__(self, "domain", "phase")
        if self.domain == "iterated":
            raise UsageError("domain cannot be 'iterated' for a whole pipeline; give it to a step")
        for number, step in enumerate(self.steps, 1):
            if self.domain != "linear" and step.domain is not None:
                raise UsageError(
                    f"step {number} ({step.filter.name}) has a domain inside the pipeline's "
                    f"domain {self.domain!r}; keep one of the two"
                )
        self._check_cube_step()

    def _check_cube_step(self) -> None:
        if (step := self.cube_step) is None:
            return
        name, (before, _, filter) = step.filter.name, self.split_at_cube()
        later = self.working_steps[len(before.steps) + 1 :]
        if any(isinstance(each.filter, CubeFilter) for each in later):
            raise UsageError(f"{name} and a second filter of whole stacks need separate runs")
        if step != Step(filter, noise=step.noise) or self.domain != "linear":
            raise UsageError(f"{name} takes no passes, domain or guard; leave them out")
        if before.reach or (filter.share == 1 and any(each.reach for each in later)):
            raise UsageError(f"the steps around {name} must take single planes; give them depth=1")

    @property
    def cube_step(self) -> Step | None:
        """The step that takes all of a stack's planes at once, if there is one."""
        return next((step for step in self.steps if isinstance(step.filter, CubeFilter)), None)

    def split_at_cube(self) -> tuple["Pipeline", Step, CubeFilter]:
        """The pipeline of the steps before the `cube_step`, that step, and its filter."""
        step = self.cube_step
        assert step and isinstance(step.filter, CubeFilter)
        before = self.working_steps[: self.working_steps.index(step)]
        return replace(self, steps=before), step, step.filter

    @property
    def stated_noise(self) -> NoiseModel | None:
        """The first step's noise, by its own key or by the pipeline's."""
        return (self.working_steps[0].noise if self.working_steps else None) or self.noise

    @property
    def working_steps(self) -> tuple[Step, ...]:
        return tuple(step for step in self.steps if step.filter.name != "none")

    @property
    def is_copy(self) -> bool:
        return not self.working_steps

    @property
    def reach(self) -> int:
        """How many planes of a stack, on each side, the result depends on."""
        return sum(step.reach for step in self.working_steps)

    @property
    def grain(self) -> Grain:
        return Grain.NOISE if self.grain_is_noise else Grain.UNKNOWN

    @property
    def needs_true_zero(self) -> bool:
        return self.domain == "log" or any(
            step.domain == "log" or step.filter.family is Family.VIEW for step in self.steps
        )

    @property
    def is_weighted(self) -> bool:
        """Whether the result is a weighted mean of the input, as the error decomposition needs."""
        return self.domain == "linear" and all(
            step.filter.takes is Takes.LAYERS
            and step.domain in (None, "linear")
            and not (step.guard or step.reach)
            for step in self.steps
        )

    @property
    def bytes_per_sample(self) -> int:
        """Working memory beyond the input and the output."""
        steps = self.working_steps
        stages = sum(len(step.filter.stages()) * step.passes for step in steps)
        wrapped = self.domain != "linear" or any(step.domain or step.guard for step in steps)
        largest = max((step.filter.working_memory() for step in steps), default=0)
        return 4 * min(stages, 2) + (12 if wrapped else 0) + (16 if self.dark else 0) + largest

    def with_settings(self, settings: Mapping[str, object]) -> Self:
        """This pipeline with keys of its last step changed."""
        return replace(self, steps=(*self.steps[:-1], self.steps[-1].with_settings(settings)))


def stated_period(mosaic: bool | None, period: int | None) -> int | None:
    """`Pipeline.period` from the user's two settings. A mosaic is Bayer's unless they say more."""
    if period and mosaic is False:
        raise UsageError("a mosaic is both denied and given a period; keep one")
    return period or (None if mosaic is None else 2 if mosaic else 1)


def pipeline_from_text(texts: str | Sequence[str]) -> Pipeline:
    """The steps spelt by `texts`, in order."""
    listed = [texts] if isinstance(texts, str) else texts
    terms = [term for text in listed for term in parse_terms(text)]
    return Pipeline(tuple(Step.from_settings(name, settings) for name, settings in terms))
