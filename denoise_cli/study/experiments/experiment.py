"""An experiment as data: images, noises and filters, and the tables that say which to combine."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Self, TypeAlias

from denoise_cli.common.declaration import value_text
from denoise_cli.common.syntax import parse_terms, term_text
from denoise_cli.errors import UsageError
from denoise_cli.pipeline import Pipeline, pipeline_from_text
from denoise_cli.pipeline.steps import STEP_KEYS
from denoise_cli.study.scoring.measures import ALWAYS_MEASURED, ERROR_TERMS, WITHOUT_CLEAN
from denoise_cli.study.scoring.subjects import Subject

Settings: TypeAlias = Mapping[str, Any]
MAX_IMAGE_TABLES = 4


@dataclass(frozen=True)
class Degradation:
    label: str
    text: str | None
    """None if the noise is already in the subject's other file."""
    solve: str | None = None
    """The key of the last term that each image sets: to reach `mse`, or to `share` of its range."""
    mse: float | None = None
    share: float | None = None

    @property
    def kinds(self) -> list[str]:
        return [name for name, _ in parse_terms(self.text)] if self.text else []


REAL_NOISE = Degradation("real", None)
DEFAULT_NOISE = Degradation("gaussian, 10% of the range", "gaussian", solve="sigma", share=0.1)


@dataclass(frozen=True)
class Contender:
    label: str
    pipeline: Pipeline
    text: str | None = None
    """None if the pipeline comes from a config."""
    when: Mapping[str, Settings] = field(default_factory=dict)
    """Settings for one kind of noise, or for the noise with one label."""
    departure: str = ""
    """How it differs from its source. Every table that shows it says so."""
    swept: Mapping[str, str] = field(default_factory=dict)
    """Its settings from the command line's sweep."""

    @classmethod
    def from_text(cls, text: str, label: str | None = None) -> Self:
        return cls(label or text, pipeline_from_text([text]), text)

    def against(self, noise: Degradation, sweep: Settings) -> "Contender":
        """This filter with its settings for `noise`, and then `sweep`, on its last step."""
        settings: dict[str, Any] = {}
        for key in (*noise.kinds, noise.label):
            settings |= self.when.get(key, {})
        settings |= sweep
        if not settings:
            return self
        text = self.text and text_with(self.text, settings)
        return replace(self, pipeline=self.pipeline.with_settings(settings), text=text, when={})


def text_with(text: str, settings: Settings) -> str:
    """A filter's or a noise's text with keys of its last term changed."""

    def spelt(value: object) -> str:
        plain = setting_text(value)
        return f"({plain})" if {",", "+"} & set(plain) else plain

    terms = parse_terms(text)
    terms[-1][1].update(settings)
    return "+".join(
        term_text(name, {key.replace("-", "_"): spelt(value) for key, value in own.items()})
        for name, own in terms
    )


def setting_text(value: object) -> str:
    return value_text(tuple(value) if isinstance(value, list) else value)


@dataclass(frozen=True)
class Case:
    """One run of one filter. It is measured once, however many tables show it."""

    image: str
    noise: str
    filter: str
    sweep: tuple[tuple[str, str], ...] = ()

    @property
    def label(self) -> str:
        return label_with(self.filter, self.sweep)


def label_with(filter: str, sweep: Sequence[tuple[str, str]]) -> str:
    listed = ", ".join(f"{key}={value}" for key, value in sweep)
    return f"{filter} ({listed})" if listed else filter


@dataclass(frozen=True)
class Table:
    images: Sequence[str]
    noises: Sequence[str]
    filters: Sequence[str]
    metrics: Sequence[str]
    sweep: Mapping[str, Sequence[str]] = field(default_factory=dict)
    rows: str = "filter"
    columns: str = "metric"
    average: bool = False
    best: str = "column"
    name: str = ""
    title: str = ""
    note: str = ""
    published: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """For a row's label, a figure for each column; NaN where the source has none."""

    @property
    def axes(self) -> dict[str, Sequence[str]]:
        """Two of these are the rows and the columns. The others split the table into panels."""
        images = {} if self.average else {"image": self.images}
        fixed = {"noise": self.noises, "filter": self.filters}
        return {**images, **fixed, **self.sweep, "metric": self.metrics}

    def showing(self, metrics: Sequence[str]) -> Self:
        """Other metrics in the same layout. The published figures were for its own."""
        same = list(metrics) == list(self.metrics)
        return self if same else replace(self, metrics=metrics, published={})

    def with_filters(self, labels: Sequence[str]) -> Self:
        """With more filters, if it sets filters side by side by figures that any filter has."""
        is_plain = not (self.sweep.keys() - STEP_KEYS or set(self.metrics) & set(ERROR_TERMS))
        if not (is_plain and "filter" in (self.rows, self.columns)):
            return self
        gaps = [math.nan] * len(labels) * (self.columns == "filter")
        published = {row: [*figures, *gaps] for row, figures in self.published.items()}
        return replace(self, filters=[*self.filters, *labels], published=published)

    def cases(self) -> Iterator[Case]:
        for image, noise, filter, *values in product(
            self.images, self.noises, self.filters, *self.sweep.values()
        ):
            yield Case(image, noise, filter, tuple(zip(self.sweep, values, strict=True)))


@dataclass(frozen=True)
class Claim:
    """That a row or column of tables has less, more or about as much of a metric as others."""

    text: str
    tables: Sequence[Table]
    metric: str
    relation: str
    subject: Mapping[str, str]
    rivals: Mapping[str, Sequence[str]] | float
    """By axis; all the others on an axis that is not named. Or a figure."""
    where: Mapping[str, Sequence[str]]
    factor: float


@dataclass(frozen=True)
class Experiment:
    subjects: Sequence[Subject] = ()
    noises: Sequence[Degradation] = ()
    filters: Sequence[Contender] = ()
    tables: Sequence[Table] = ()
    """With none, every filter meets every noise on every image."""
    metrics: Sequence[str] = ()
    claims: Sequence[Claim] = ()
    title: str = ""
    source: str = ""
    description: str = ""
    seed: int = 0
    blind: bool = False
    dtype: str | None = None
    clip: bool = False
    profile: int | None = None
    has_clean: bool = True
    """If not, each subject's two files are the noisy one."""

    @property
    def usual_metrics(self) -> Sequence[str]:
        return ALWAYS_MEASURED if self.has_clean else WITHOUT_CLEAN

    def layout(self) -> Sequence[Table]:
        """The tables to show."""
        if self.tables:
            return self.tables
        several_noises = len(self.noises) > 1
        whole = Table(
            [subject.name for subject in self.subjects],
            [noise.label for noise in self.noises],
            [contender.label for contender in self.filters],
            self.metrics or (("rms", "psnr", "ssim") if several_noises else self.usual_metrics),
            columns="noise" if several_noises else "metric",
        )
        tables = [whole] if len(self.subjects) <= MAX_IMAGE_TABLES else []
        if len(self.subjects) > 1:
            tables.append(replace(whole, average=True))
        return tables

    def plan(self) -> dict[Case, set[str]]:
        """Every case, with the metrics that its tables and claims want."""
        wanted: dict[Case, set[str]] = {}
        for table in (*self.layout(), *(each for claim in self.claims for each in claim.tables)):
            for case in table.cases():
                wanted.setdefault(case, set()).update(table.metrics, self.metrics)
        return wanted

    def contender(self, case: Case) -> Contender:
        noise = next(each for each in self.noises if each.label == case.noise)
        contender = next(each for each in self.filters if each.label == case.filter)
        try:
            return contender.against(noise, dict(case.sweep))
        except UsageError as error:
            raise UsageError(f"filter {case.filter!r} on {case.noise!r}: {error}") from None

    def on_subjects(self, subjects: Sequence[Subject]) -> Self:
        """Other images: one for one if there are as many, else every table on all of them."""
        names = [subject.name for subject in subjects]
        tables: list[Table] = []
        # A claim about one picture by name is not a claim about any other.
        claims = [c for c in self.claims if "image" not in (*c.subject, *c.where)]
        if len(subjects) == len(self.subjects):
            new = {old.name: name for old, name in zip(self.subjects, names, strict=True)}
            tables = [replace(t, images=[new[old] for old in t.images]) for t in self.tables]
            claims = [
                replace(
                    c, tables=[replace(t, images=[new[old] for old in t.images]) for t in c.tables]
                )
                for c in claims
            ]
        else:
            moves = ([_untitled(replace(t, images=names)) for t in c.tables] for c in claims)
            claims = [
                replace(claim, tables=[t for at, t in enumerate(own) if t not in own[:at]])
                for claim, own in zip(claims, moves, strict=True)
            ]
            for table in self.tables:
                many = len(names) > MAX_IMAGE_TABLES and "image" not in (table.rows, table.columns)
                moved = replace(table, images=names, published={}, average=table.average or many)
                if all(_untitled(moved) != _untitled(kept) for kept in tables):
                    tables.append(moved)
        return replace(self, subjects=subjects, tables=tables, claims=claims)


def _untitled(table: Table) -> Table:
    return replace(table, name="", title="", note="")


@dataclass(frozen=True)
class Measurement:
    case: Case
    figures: Mapping[str, float]
    peak: float
    noisy_rms: float
    noise_text: str | None
    filter_text: str | None
    judge: str | None = None
    """What stood in for the clean image."""

    @property
    def distance(self) -> float:
        """From the clean image, or from what stood in for it."""
        return self.figures["distance" if self.judge else "rms"]
