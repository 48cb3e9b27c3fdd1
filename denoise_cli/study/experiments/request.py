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
from denoise_cli.study.scoring.measures import find_metric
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

    def experiment(self) -> tuple[Experiment, list[str]]:
        """The experiment, checked throughout, and the inputs that gave no image."""
        loaded = None if self.config is None else load_experiment(self.config, not self.images)
        experiment = loaded if isinstance(loaded, Experiment) else Experiment()
        filters = [Contender.from_text(text) for text in dict.fromkeys(self.filters)]
        if isinstance(loaded, Contender):
            clashes = loaded.label in self.filters
            filters.append(replace(loaded, label=f"{loaded.label}.toml") if clashes else loaded)
        if not (self.images or experiment.subjects):
            raise UsageError("there is no image; give a clean one, or an experiment: -c rey1985")
        experiment = self._with_settings(self._with_lists(experiment, filters))
        subjects = self._subjects()
        if self.images:
            experiment = experiment.on_subjects(subjects.found)
        for case in experiment.plan():
            experiment.contender(case)
        return experiment, subjects.problems

    def _subjects(self) -> Subjects:
        skip = self.output and self.output / "images"
        if self.noisy is None:
            return find_subjects(self.images, self.recursive, skip)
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
        metrics = list(dict.fromkeys(map(find_metric, self.metrics)))
        tables = experiment.tables if keeps_tables else ()
        return replace(
            experiment,
            noises=noises or experiment.noises or [DEFAULT_NOISE],
            filters=filters or experiment.filters or [*map(Contender.from_text, DEFAULT_FILTERS)],
            metrics=metrics or experiment.metrics,
            tables=[table.showing(metrics) for table in tables] if metrics else tables,
            claims=experiment.claims if keeps_tables else (),
        )

    def _with_settings(self, experiment: Experiment) -> Experiment:
        if self.profile is not None and self.output is None:
            raise UsageError("--profile draws into the output folder; add -o DIR")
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
