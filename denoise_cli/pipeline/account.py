"""What `auto` found in a plane and did to it, and the one line that sums up a file's planes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Remark:
    text: str
    """It may hold `{count}` and its plural `{s}`, or `{mean}`."""
    amount: float = 0.0
    """Over several planes it is summed for `{count}`, and averaged for `{mean}`."""


UNCHANGED = Remark("left as it is")


@dataclass(frozen=True)
class Account:
    found: str
    remarks: Sequence[Remark]

    @property
    def is_unchanged(self) -> bool:
        return any(remark.text.startswith(UNCHANGED.text) for remark in self.remarks)

    def __str__(self) -> str:
        tally = Tally()
        tally.add(self)
        return str(tally)


@dataclass
class Tally:
    """The accounts of many planes."""

    found: str = ""
    """In the first plane that was changed, or else in the first."""
    planes: int = 0
    changed: int = 0
    made: Counter[str] = field(default_factory=Counter)
    """For how many planes each remark was made."""
    amounts: dict[str, float] = field(default_factory=dict)

    def add(self, account: Account) -> None:
        if not self.planes or not (self.changed or account.is_unchanged):
            self.found = account.found
        self.planes += 1
        self.changed += not account.is_unchanged
        for remark in account.remarks:
            self.made[remark.text] += 1
            self.amounts[remark.text] = self.amounts.get(remark.text, 0) + remark.amount

    def __str__(self) -> str:
        said = []
        # What was left alone comes last, after what was done to the other planes.
        for text in sorted(self.made, key=lambda text: text.startswith(UNCHANGED.text)):
            planes, total = self.made[text], self.amounts[text]
            words = text.format(count=f"{total:,.0f}", s="s" * (total != 1), mean=total / planes)
            said.append(words + f" in {planes} of {self.planes} planes" * (planes < self.planes))
        return f"{self.found}: {', '.join(said)}"
