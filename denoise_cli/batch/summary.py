"""Sum up what was done to a file's planes, for its status line and its JSON."""

from collections import defaultdict
from typing import Any

from denoise_cli.images import Header, Role
from denoise_cli.planning.outcome import Outcome, Tally

_MOST_LINES = 4
"""A file of more channels than this gets one line for all of them."""

Key = tuple[int, int]
"""A series and a channel."""


class Summary:
    def __init__(self) -> None:
        self._examples: dict[Key, Outcome] = {}
        # A pipeline may hold `auto` more than once, so both are by its number.
        self._whole: dict[int, Tally] = defaultdict(Tally)
        self._by_channel: dict[int, dict[Key, Tally]] = defaultdict(lambda: defaultdict(Tally))

    def add(self, header: Header, change: Outcome) -> None:
        key = header.series, header.channel
        if header.role is not Role.PICTURE and self._examples:
            return
        if key not in self._examples or (
            _is_unchanged(self._examples[key]) > _is_unchanged(change)
        ):
            # Without its pixels, which must not be held.
            self._examples[key] = Outcome(
                change.pixels[:0].copy(), change.noise, change.steps, change.plans
            )
        for number, plan in enumerate(change.plans):
            self._whole[number].add(plan)
            self._by_channel[number][key].add(plan)

    def channels(self) -> dict[Key, dict[str, Any]]:
        """The noise and steps of each channel's first plane that was changed, or else its first."""
        return {
            key: {"noise": c.noise and c.noise.text(), "steps": c.steps}
            for key, c in self._examples.items()
        }

    def lines(self) -> list[str]:
        lines = []
        for number, tallies in self._by_channel.items():
            whole = self._whole[number]
            if len({tally.found for tally in tallies.values()}) == 1:
                lines.append(str(whole))
            elif len(tallies) > _MOST_LINES:
                whole.found = f"{len(tallies)} channels or series, whose noise --json lists"
                lines.append(str(whole))
            else:
                lines += [f"{self._name(key)}: {tally}" for key, tally in tallies.items()]
        return lines

    def _name(self, key: Key) -> str:
        words = ("series", "channel")
        varies = (len(set(numbers)) > 1 for numbers in zip(*self._examples, strict=True))
        return ", ".join(
            f"{w} {n}" for w, n, shown in zip(words, key, varies, strict=True) if shown
        )


def _is_unchanged(change: Outcome) -> bool:
    return bool(change.plans) and all(plan.is_unchanged for plan in change.plans)
