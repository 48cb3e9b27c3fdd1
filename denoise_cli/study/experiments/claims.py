"""A source's claims, judged by the figures that were measured."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from denoise_cli.study.experiments.experiment import Claim, Experiment, Table
from denoise_cli.study.scoring.measures import METRICS
from denoise_cli.study.tables.grid import Cell, Grid, number_format
from denoise_cli.study.tables.panels import Measured, Panel


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    held: int
    tested: int
    figures: str
    """The means of the two sides."""

    @property
    def word(self) -> str:
        if not self.tested:
            return "not measured"
        return "yes" if self.held == self.tested else "partly" if self.held else "no"

    def row(self) -> dict[str, Any]:
        counts = {"held": self.held, "tested": self.tested}
        return {"claim": self.claim.text, "verdict": self.word, **counts, "figures": self.figures}


def judge(claim: Claim, measured: Measured) -> Verdict:
    pairs = [pair for table in claim.tables for pair in _pairs(claim, table, measured)]
    pairs = [(ours, theirs) for ours, theirs in pairs if not math.isnan(ours + theirs)]
    if not pairs:
        return Verdict(claim, 0, 0, "")
    held = sum(_holds(claim, *pair) for pair in pairs)
    means = [sum(side) / len(pairs) for side in zip(*pairs, strict=True)]
    style = number_format(means, METRICS[claim.metric].decimals)
    figures = f"{METRICS[claim.metric].heading} {means[0]:{style}} against {means[1]:{style}}"
    if len(pairs) > 1:
        figures += ", on average"
    return Verdict(claim, held, len(pairs), figures)


def _holds(claim: Claim, ours: float, theirs: float) -> bool:
    if claim.relation == "near":
        return abs(ours - theirs) <= (claim.factor - 1) * abs(theirs)
    return (
        ours * claim.factor < theirs if claim.relation == "less" else ours > theirs * claim.factor
    )


def _pairs(claim: Claim, table: Table, measured: Measured) -> Iterator[tuple[float, float]]:
    """At each place on the other axes: the subject's figure, and its closest rival's."""

    def figure(at: Mapping[str, str]) -> float:
        panel = Panel(table, {**at, "metric": claim.metric}, measured)
        at = panel.fixed
        return panel.figure((at[table.rows], at[table.columns]))

    axes = {axis: claim.where.get(axis, values) for axis, values in table.axes.items()}
    others = {
        axis: values for axis, values in axes.items() if axis not in (*claim.subject, "metric")
    }
    for values in product(*others.values()):
        place = dict(zip(others, values, strict=True))
        if isinstance(claim.rivals, float):
            rivals = [claim.rivals]
        else:
            named = [claim.rivals.get(axis, axes[axis]) for axis in claim.subject]
            settings = (dict(zip(claim.subject, each, strict=True)) for each in product(*named))
            rivals = [figure(place | each) for each in settings if each != claim.subject]
        ours = figure(place | dict(claim.subject))
        if not rivals or math.isnan(sum(rivals)):
            continue
        hardest = {"less": min(rivals), "more": max(rivals)}
        yield ours, hardest.get(claim.relation, max(rivals, key=lambda rival: abs(rival - ours)))


def verdicts(experiment: Experiment, measured: Measured) -> list[Verdict]:
    return [judge(claim, measured) for claim in experiment.claims]


def claims_grid(judged: list[Verdict]) -> Grid:
    rows = [
        [
            Cell(each.claim.text),
            Cell(each.word),
            Cell(f"{each.held} of {each.tested}"),
            Cell(each.figures),
        ]
        for each in judged
    ]
    return Grid(["claim", "holds", "cases", "figures"], rows, "The source's claims")
