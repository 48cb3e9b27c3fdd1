"""The record of what happened to a plane, and the one line that sums up a file's planes."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from denoise_cli.common.samples import Array
from denoise_cli.noise import NoiseModel
from denoise_cli.pipeline.steps import Pipeline, Step
from denoise_cli.planning.findings import Trial


@dataclass(frozen=True)
class Remark:
    text: str
    """It may hold `{count}` and its plural `{s}`, or `{mean}`."""
    amount: float = 0.0
    """Over several planes it is summed for `{count}`, and averaged for `{mean}`."""


UNCHANGED = Remark("left as it is")


@dataclass
class Plan:
    """The steps that were chosen for a plane, and why. Their noise is in the image's own levels."""

    found: str
    """The noise in a few words, or what the plane is if it is not a noisy picture."""
    steps: list[Step] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    warning: str | None = None
    check: dict[str, Any] | None = None
    """What a trial on a sample showed, ready for JSON."""
    trial: Trial | None = None
    reports_stripes: bool = False
    """Whether to say, once the steps have run, what became of any stripes."""

    @property
    def is_unchanged(self) -> bool:
        return any(remark.text.startswith(UNCHANGED.text) for remark in self.remarks)

    def __str__(self) -> str:
        tally = Tally()
        tally.add(self)
        return str(tally)


@dataclass
class Outcome:
    """A plane's new colour channels, and how they were made."""

    pixels: Array
    noise: NoiseModel | None = None
    """The input's noise, stated or estimated, or the noise that was added. None if unused."""
    steps: list[dict[str, Any]] = field(default_factory=list)
    """Each step with its resolved parameters, ready for JSON."""
    plans: list[Plan] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    explicit: Pipeline | None = None
    """A pipeline that gives the same result, with what was found and planned written out."""


@dataclass
class Tally:
    """The plans of many planes."""

    found: str = ""
    """In the first plane that was changed, or else in the first."""
    planes: int = 0
    changed: int = 0
    made: Counter[str] = field(default_factory=Counter)
    """For how many planes each remark was made."""
    amounts: dict[str, float] = field(default_factory=dict)

    def add(self, plan: Plan) -> None:
        if not self.planes or not (self.changed or plan.is_unchanged):
            self.found = plan.found
        self.planes += 1
        self.changed += not plan.is_unchanged
        for remark in plan.remarks:
            self.made[remark.text] += 1
            self.amounts[remark.text] = self.amounts.get(remark.text, 0) + remark.amount

    def __str__(self) -> str:
        said = []
        # What was left alone comes last, after what was done to the other planes.
        for text in sorted(self.made, key=lambda text: text.startswith(UNCHANGED.text)):
            planes, total = self.made[text], self.amounts[text]
            plural = "" if total == 1 else "s"
            words = text.format(count=f"{total:,.0f}", s=plural, mean=total / planes)
            if planes < self.planes:
                words += f" in {planes} of {self.planes} planes"
            said.append(words)
        return f"{self.found}: {', '.join(said)}"
