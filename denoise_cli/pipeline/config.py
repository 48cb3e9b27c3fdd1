"""A pipeline from a TOML file, and as one."""

import json
import math
from pathlib import Path
from typing import Any

from denoise_cli.common.declaration import Parameter
from denoise_cli.common.syntax import parse_terms
from denoise_cli.errors import UsageError, suggest
from denoise_cli.noise import NoiseModel, parse_noise
from denoise_cli.pipeline.config_file import check_keys, find_config, inside, read_config
from denoise_cli.pipeline.steps import STEP_KEYS, Pipeline, Step, stated_period

_PLANE_KEYS = {
    "nodata": Parameter(float, "The value of missing samples.", low=-math.inf, high=math.inf),
    "mosaic": Parameter(bool, "Filter a colour mosaic by site."),
    "period": Parameter(int, "The mosaic's period, if it is not 2.", low=2, high=8),
    "border": Parameter(bool, "Leave a constant border and holes alone."),
    "enlarged": Parameter(bool, "Filter repeated pixels at their original size."),
    "grain_is_noise": Parameter(bool, "Estimate the noise as all of the picture's grain."),
}


def load_pipeline(name: str | Path) -> Pipeline:
    """Read the config at a path, or the shipped one with this bare name."""
    path = find_config(name)
    config = read_config(path)
    if "step" not in config and config.keys() & {"images", "noises", "filters", "tables"}:
        raise UsageError(f"{path}: this is an experiment, not a pipeline; use `denoise compare -c`")
    check_keys(config, ("noise", "domain", "step", *_PLANE_KEYS), str(path))
    with inside(str(path)):
        tables = config.get("step")
        if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
            raise UsageError('there are no steps; add [[step]] with filter = "NAME" below it')
        steps = []
        for number, table in enumerate(tables, 1):
            with inside(f"step {number}"):
                steps.append(_step(table))
        with inside("noise"):
            noise = _noise(config["noise"]) if "noise" in config else None
        domain = STEP_KEYS["domain"].read("domain", config.get("domain", "linear"))
        stated = {
            key: kind.read(key, config[key]) for key, kind in _PLANE_KEYS.items() if key in config
        }
        period = stated_period(stated.pop("mosaic", None), stated.pop("period", None))
        return Pipeline(tuple(steps), noise, domain, period=period, **stated)


def pipeline_toml(pipeline: Pipeline) -> str:
    """The config that `load_pipeline` reads back as this pipeline, to the last bit."""
    top = {key: getattr(pipeline, key) for key in ("noise", "nodata", "border")}
    top["enlarged"] = pipeline.enlarged or None
    top["grain_is_noise"] = pipeline.grain_is_noise or None
    if period := pipeline.period:
        top |= {"mosaic": period > 1, "period": period if period > 2 else None}
    lines = _toml_lines(top | {"domain": None if pipeline.domain == "linear" else pipeline.domain})
    for step in pipeline.steps:
        own = step.filter.given_settings()
        common = {key: getattr(step, key) for key in STEP_KEYS}
        common = {key: value for key, value in common.items() if value != getattr(Step, key)}
        lines += ["", "[[step]]", *_toml_lines({"filter": step.filter.name} | own | common)]
    return "\n".join(lines).lstrip() + "\n"


def _toml_lines(settings: dict[str, Any]) -> list[str]:
    def spelt(value: Any) -> str:
        if isinstance(value, float) and not math.isfinite(value):
            return str(value)
        return json.dumps(value.text(exact=True) if isinstance(value, NoiseModel) else value)

    return [f"{key} = {spelt(value)}" for key, value in settings.items() if value is not None]


def _step(table: dict[str, Any]) -> Step:
    settings = dict(table)
    text = settings.pop("filter", None)
    if text is None:
        misspelt = [key for key in table if suggest(key, ["filter"], "no") != "no"]
        found = f"unknown key {misspelt[0]!r}" if misspelt else "filter is missing"
        raise UsageError(f'{found}; write filter = "NAME"')
    terms = parse_terms(text) if isinstance(text, str) else []
    if len(terms) != 1:
        raise UsageError(f"filter cannot be {text!r}; name one filter in each [[step]]")
    name, inline = terms[0]
    for key in sorted(inline.keys() & settings.keys()):
        raise UsageError(f"{key} is given twice; keep one")
    return Step.from_settings(name, inline | settings)


def _noise(given: object) -> NoiseModel:
    texts = given if isinstance(given, list) else [given]
    if not (texts and all(isinstance(text, str) for text in texts)):
        raise UsageError(f'it cannot be {given!r}; write it like "gaussian:sigma=10"')
    return parse_noise(list(map(str, texts))).model()
