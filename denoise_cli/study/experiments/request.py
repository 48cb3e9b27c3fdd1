"""The experiment that a command line asks for: a config, if any, under its flags."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from denoise_cli.errors import UsageError
from denoise_cli.noise import parse_noise
from denoise_cli.study.experiments.config_fields import one_of
from denoise_cli.study.experiments.experiment import (
    DEFAULT_NOISE,
    REAL_NOISE,
    Contender,
    Degradation,
    Experiment,
)
from denoise_cli.study.experiments.experiment_config import load_experiment
from denoise_cli.study.experiments.noising import NOISY_TYPES
from denoise_cli.study.experiments.sweeps import parse_sweeps, swept
from denoise_cli.study.scoring.measures import WITHOUT_CLEAN, find_metric
from denoise_cli.study.scoring.subjects import Subjects, find_pairs, find_subjects

DEFAULT_FILTERS = ("none", "median", "lee", "localized-variance", "nl-means", "auto")


@dataclass(frozen=True, kw_only=True)
class Request:
    images: Sequence[str] = ()
    filters: Sequence[str] = ()
    noises: Sequence[str] = ()
    metrics: Sequence[str] = ()
    config: str | None = None
    noisy: str | None = None
    recursive: bool = False
    output: Path | None = None
    seed: int | None = None
    blind: bool = False
    dtype: str | None = None
    clip: bool = False
    profile: int | None = None
    sweeps: Sequence[str] = ()
    plugins: Sequence[str] = ()
    """The names of their filters, which join the usual ones or a config's."""

    def experiment(self) -> tuple[Experiment, list[str]]:
        """The experiment, checked throughout, and the inputs that gave no image."""
        loaded = None if self.config is None else load_experiment(self.config, not self._has_images)
        experiment = loaded if isinstance(loaded, Experiment) else Experiment()
        filters = [Contender.from_text(text) for text in dict.fromkeys(self.filters)]
        if isinstance(loaded, Contender):
            clashes = loaded.label in self.filters
            filters.append(replace(loaded, label=f"{loaded.label}.toml") if clashes else loaded)
        if not (self._has_images or experiment.subjects):
            raise UsageError(
                "there is no image; give a clean one, --noisy PATH, or an experiment: -c rey1985"
            )
        experiment = self._with_settings(self._with_lists(experiment, filters))
        subjects = self._subjects()
        if self._has_images:
            experiment = experiment.on_subjects(subjects.found)
        for case in experiment.plan():
            experiment.contender(case)
        return experiment, subjects.problems

    @property
    def _has_images(self) -> bool:
        return bool(self.images) or self.noisy is not None

    @property
    def _has_clean(self) -> bool:
        return bool(self.images) or self.noisy is None

    def _subjects(self) -> Subjects:
        skip = self.output and self.output / "images"
        if self.noisy is None:
            return find_subjects(self.images, self.recursive, skip)
        if not self.images:
            return find_subjects([self.noisy], self.recursive, skip)
        if len(self.images) != 1:
            raise UsageError("--noisy pairs with one CLEAN; give two files, or two folders")
        return find_pairs(self.images[0], self.noisy, self.recursive, skip)

    def _with_lists(self, experiment: Experiment, filters: Sequence[Contender]) -> Experiment:
        noises = [Degradation(text, text) for text in dict.fromkeys(self.noises)]
        for text in self.noises:
            parse_noise(text)
        if self.noisy is not None:
            if noises:
                raise UsageError(
                    "-n adds noise, which --noisy already has; drop one. "
                    "To state its level, write -f 'lee:noise=(gaussian:sigma=5)'"
                )
            noises = [REAL_NOISE]
        elif self.images and not noises and REAL_NOISE in experiment.noises:
            raise UsageError("this experiment is for real pairs; add --noisy, or -n")
        # A config's tables are laid out for its own noises and filters.
        keeps_tables = not filters and (not noises or noises == experiment.noises)
        keeps_tables &= self._has_clean and not self.sweeps
        tables = experiment.tables if keeps_tables else ()
        if not filters:
            filters = experiment.filters or [*map(Contender.from_text, DEFAULT_FILTERS)]
            added = [name for name in self.plugins if name not in {each.label for each in filters}]
            filters = [*filters, *map(Contender.from_text, added)]
            tables = [table.with_filters(added) for table in tables]
        metrics = self._metrics()
        return replace(
            experiment,
            noises=noises or experiment.noises or [DEFAULT_NOISE],
            filters=swept(filters, parse_sweeps(self.sweeps)),
            metrics=metrics or (experiment.metrics if self._has_clean else ()),
            tables=[table.showing(metrics) for table in tables] if metrics else tables,
            claims=experiment.claims if keeps_tables else (),
            has_clean=self._has_clean,
        )

    def _metrics(self) -> list[str]:
        metrics = list(dict.fromkeys(map(find_metric, self.metrics)))
        for name in metrics:
            if not self._has_clean and name not in WITHOUT_CLEAN:
                raise UsageError(
                    f"{name} needs a clean image; give one, or use {', '.join(WITHOUT_CLEAN)}"
                )
            if self._has_clean and name in WITHOUT_CLEAN and name not in ("rank", "seconds"):
                raise UsageError(f"{name} stands in for rms where there is no clean image; use rms")
        return metrics

    def _with_settings(self, experiment: Experiment) -> Experiment:
        if self.profile is not None and self.output is None:
            raise UsageError("--profile draws into the output folder; add -o DIR")
        if self.dtype and not self._has_clean:
            raise UsageError("--dtype needs a clean image; leave it out")
        dtype = (
            experiment.dtype if self.dtype is None else one_of("--dtype", self.dtype, NOISY_TYPES)
        )
        return replace(
            experiment,
            seed=experiment.seed if self.seed is None else self.seed,
            blind=self.blind or experiment.blind,
            dtype=dtype,
            clip=self.clip or experiment.clip,
            profile=experiment.profile if self.profile is None else self.profile,
        )
