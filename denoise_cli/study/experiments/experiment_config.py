"""An experiment from a TOML file. docs/experiments.md describes the format."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from denoise_cli.batch import Source
from denoise_cli.errors import UsageError
from denoise_cli.noise import parse_noise
from denoise_cli.noise.making.kinds import NOISES
from denoise_cli.pipeline import load_pipeline
from denoise_cli.pipeline.config_file import find_config, inside, read_config, shipped_folder
from denoise_cli.study.experiments.claim_config import CLAIM_KEYS, read_claim
from denoise_cli.study.experiments.config_fields import Fields, distinct, one_of, typed
from denoise_cli.study.experiments.experiment import (
    REAL_NOISE,
    Contender,
    Degradation,
    Experiment,
    text_with,
)
from denoise_cli.study.experiments.noising import NOISY_TYPES, SOLVABLE_KEYS
from denoise_cli.study.experiments.table_config import TABLE_KEYS, read_table
from denoise_cli.study.scoring.measures import find_metric
from denoise_cli.study.scoring.subjects import Subject, find_pairs, find_subjects

Entry = TypeVar("Entry")
FORMAT = 1
_KEYS = (
    *("format", "title", "source", "description", "images", "noises", "filters", "tables"),
    *("claims", "metrics", "seed", "blind", "dtype", "clip", "profile"),
)


def load_experiment(name: str | Path, own_images: bool = True) -> Experiment | Contender:
    """Read a config by path or bare name. A pipeline config gives one filter to compare.

    Without `own_images` the caller will replace the images, so their files need not exist.
    """
    path = find_config(name)
    config = read_config(path)
    if config.keys() & {"step", "steps", "domain"}:
        return Contender(path.stem, load_pipeline(path))
    if not config:
        raise UsageError(f"{path}: the config is empty; list images, noises and filters in it")
    with inside(str(path)):
        if (version := typed("format", config.get("format", FORMAT), int)) != FORMAT:
            raise UsageError(f"this release reads format {FORMAT}, not {version}; upgrade denoise")
        fields = Fields(config, _KEYS)
        experiment = _settings(fields)
        found = _entries(fields, "image", lambda entry: _images(entry, path.parent, own_images))
        subjects = [subject for group in found for subject in group]
        distinct("image", [subject.name for subject in subjects])
        noises = _entries(fields, "noise", _noise)
        if any(subject.other for subject in subjects):
            if noises or not all(subject.other for subject in subjects):
                raise UsageError("noisy files and added noises do not mix; keep one kind")
            noises = [REAL_NOISE]
        distinct("noise", [noise.label for noise in noises])
        filters = _entries(fields, "filter", lambda entry: _filter(entry, path.parent, noises))
        distinct("filter", [contender.label for contender in filters])
        experiment = replace(experiment, subjects=subjects, noises=noises, filters=filters)
        tables = []
        for number, entry in enumerate(fields.items("tables"), 1):
            with inside(f"table {number}"):
                own = Fields(typed("a table", entry, dict), TABLE_KEYS)
                tables.append(read_table(own, experiment, str(number)))
        distinct("table", [table.name for table in tables])
        experiment, claims = replace(experiment, tables=tables), []
        for number, entry in enumerate(fields.items("claims"), 1):
            with inside(f"claim {number}"):
                claims.append(
                    read_claim(Fields(typed("a claim", entry, dict), CLAIM_KEYS), experiment)
                )
        return replace(experiment, claims=claims)


def _settings(fields: Fields) -> Experiment:
    dtype, profile = fields.get("dtype", str), fields.get("profile", int)
    if profile is not None and profile < 0:
        raise UsageError(f"profile cannot be {profile}; give a row, counted from 0")
    return Experiment(
        title=fields.prose("title"),
        source=fields.prose("source"),
        description=fields.prose("description"),
        metrics=distinct("metric", [find_metric(name) for name in fields.texts("metrics")]),
        seed=fields.get("seed", int) or 0,
        blind=bool(fields.get("blind", bool)),
        dtype=None if dtype is None else one_of("dtype", dtype, NOISY_TYPES),
        clip=bool(fields.get("clip", bool)),
        profile=profile,
    )


def _entries(fields: Fields, what: str, read: Callable[[dict[str, Any]], Entry]) -> list[Entry]:
    """Each entry is a table, or the text that is its main key."""
    entries = []
    for number, entry in enumerate(fields.items(f"{what}s"), 1):
        with inside(f"{what} {number}"):
            main = "path" if what == "image" else what
            entries.append(read(entry if isinstance(entry, dict) else {main: entry}))
    return entries


def _images(entry: dict[str, Any], folder: Path, must_exist: bool) -> list[Subject]:
    fields = Fields(entry, ("path", "sample", "noisy"))
    key, given = fields.either("path", "sample")
    if key == "sample":
        folder = shipped_folder("sample_images")
        one_of("sample", given, sorted(path.name for path in folder.glob("*.png")))
        if fields.text("noisy"):
            raise UsageError("a sample has no noisy file; give its path instead")
    # Absolute, so that a file named - is not taken for standard input.
    path, noisy = (folder.absolute() / each for each in (given, fields.text("noisy")))
    paired = bool(fields.text("noisy"))
    search = (
        find_pairs(str(path), str(noisy), False) if paired else find_subjects([str(path)], False)
    )
    for subject in search.found:
        for source in filter(None, (subject.clean, subject.other)):
            if not source.path.exists():
                search.problems.append(f"{source.path}: no such file; paths start at the config")
    if not search.problems:
        return search.found
    if must_exist:
        raise UsageError(search.problems[0])
    return [
        Subject(path.name, Source(path, path.name), Source(noisy, noisy.name) if paired else None)
    ]


def _noise(entry: dict[str, Any]) -> Degradation:
    fields = Fields(entry, ("noise", "label", "solve", "mse"))
    _, text = fields.either("noise")
    solve, mse = fields.get("solve", str), fields.get("mse", float)
    if (solve is None) != (mse is None):
        raise UsageError('solve and mse go together; write, say, solve = "sigma" and mse = 100')
    if solve is None or mse is None:
        parse_noise(text)
        return Degradation(fields.text("label") or text, text)
    if not 0 < mse < math.inf:
        raise UsageError(f"mse cannot be {mse:g}; give a number above 0")
    parse_noise(text_with(text, {one_of("key to solve", solve, SOLVABLE_KEYS): 1}))
    return Degradation(fields.text("label") or f"{text} at MSE {mse:g}", text, solve, mse)


def _filter(entry: dict[str, Any], folder: Path, noises: Sequence[Degradation]) -> Contender:
    fields = Fields(entry, ("filter", "config", "label", "when", "departure"))
    key, given = fields.either("filter", "config")
    label = fields.text("label") or given
    if key == "filter":
        contender = Contender.from_text(given, label)
    else:
        beside = folder / given
        contender = Contender(label, load_pipeline(beside if beside.is_file() else given))
    when = {}
    for name, settings in (fields.get("when", dict) or {}).items():
        when[one_of("noise under when", name, [*(n.label for n in noises), *NOISES])] = settings
        with inside(f"when.{name}"):
            contender.pipeline.with_settings(typed("it", settings, dict))
    return replace(contender, when=when, departure=fields.prose("departure"))
