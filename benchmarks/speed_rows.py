"""One row of the speed table: two contenders, and the ratio of their times."""

from collections.abc import Callable
from dataclasses import dataclass

from common import race, seconds

HEADER = "Work", "Ours", "Peer", "Theirs", "Times as fast"
Row = tuple[str, ...]


@dataclass
class Contender:
    work: Callable[[], object]
    unit: str = "s"
    scale: float = 1.0
    """Turns seconds into `unit`."""
    psnr: Callable[[], float] | None = None
    """Of the last run."""
    known_seconds: float | None = None

    def timed_once(self) -> "Contender":
        """For work too slow to repeat, or that is different the second time."""
        self.known_seconds = seconds(self.work)
        return self

    def text(self, time: float) -> str:
        value = time * self.scale
        number = f"{value:.0f}" if value >= 100 else f"{value:.3g}"
        return f"{number} {self.unit}" + (f", {self.psnr():.2f} dB" if self.psnr else "")


def compared(work: str, ours: Contender, peer: str, theirs: Contender) -> Row:
    untimed = [each.work for each in (ours, theirs) if each.known_seconds is None]
    raced = iter(race(*untimed) if untimed else [])
    mine, other = (each.known_seconds or next(raced) for each in (ours, theirs))
    return work, ours.text(mine), peer, theirs.text(other), f"{other / mine:.3g}"
