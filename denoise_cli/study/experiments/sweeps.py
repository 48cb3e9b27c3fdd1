"""`compare --sweep`: a row for each setting, and the pipeline that wins."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

from denoise_cli.errors import UsageError
from denoise_cli.pipeline.steps import STEP_KEYS
from denoise_cli.study.experiments.experiment import (
    Case,
    Contender,
    Degradation,
    Measurement,
    label_with,
)
from denoise_cli.study.experiments.table_config import MAX_SWEEP


def parse_sweeps(texts: Sequence[str]) -> dict[str, list[str]]:
    """Each is KEY=A,B,C, or KEY=FIRST:LAST:STEP."""
    sweep: dict[str, list[str]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        key, values = key.replace("-", "_"), [each.strip() for each in listed.split(",")]
        if not (key and all(values)):
            raise UsageError(f"--sweep {text}: write it like window=3,5,7 or strength=0.5:2:0.25")
        if key in sweep:
            raise UsageError(f"--sweep {key} is given twice; keep one")
        sweep[key] = _range(text, listed) if listed.count(":") == 2 else [*dict.fromkeys(values)]
    if math.prod(map(len, sweep.values())) > MAX_SWEEP:
        raise UsageError(f"the sweep has over {MAX_SWEEP} combinations; list fewer values")
    return sweep


def _range(text: str, listed: str) -> list[str]:
    try:
        first, last, step = map(float, listed.split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ZeroDivisionError, OverflowError):
        count = 0
    if not 0 < count <= MAX_SWEEP:
        raise UsageError(f"--sweep {text}: a range is FIRST:LAST:STEP, of 1 to {MAX_SWEEP} values")
    return [f"{first + number * step:.12g}" for number in range(count)]


def swept(filters: Sequence[Contender], sweep: Mapping[str, Sequence[str]]) -> list[Contender]:
    """Each filter takes the keys that its last step has."""
    rows, used = [], set()
    for each in filters:
        last = each.pipeline.steps[-1].filter
        keys = [key for key in sweep if key in last.parameters() or key in STEP_KEYS]
        keys = [] if each.pipeline.is_copy else keys
        used.update(keys)
        for values in product(*(sweep[key] for key in keys)):
            settings = dict(zip(keys, values, strict=True))
            when = {
                name: {key: value for key, value in own.items() if key not in settings}
                for name, own in each.when.items()
            }
            row = replace(each, when={}).against(Degradation("", None), settings)
            label = label_with(each.label, tuple(settings.items()))
            rows.append(replace(row, label=label, when=when, swept=settings))
    for key in sweep.keys() - used:
        raise UsageError(
            f"--sweep {key} fits none of these filters; `denoise filters NAME` lists keys"
        )
    return rows


def winner(measured: Mapping[Case, Measurement]) -> Case | None:
    """The best by mean decibels, of those that were ranked on every image and noise."""
    trials = {(case.image, case.noise) for case in measured}
    ranked: dict[str, list[Measurement]] = {}
    for case, each in measured.items():
        if "rank" in each.figures:
            ranked.setdefault(case.label, []).append(each)
    whole = [own for own in ranked.values() if len(own) == len(trials)]
    best = min(
        whole, key=lambda own: sum(math.log(e.distance or 1e-300) for e in own), default=None
    )
    return best[0].case if best else None
