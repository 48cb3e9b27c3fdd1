"""One input, and every path that is written for it."""

from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from denoise_cli.batch.sources import Source
from denoise_cli.denoising import Treated
from denoise_cli.images import Stack
from denoise_cli.images.access import UNLIMITED, Access
from denoise_cli.planning.stacks import StackPlans


@dataclass(frozen=True, slots=True)
class Neighbours:
    """The stretch of a sequence of files that one of them needs."""

    sources: tuple[Source, ...]
    place: int
    stack: Stack
    """How the whole sequence is arranged."""
    plans: StackPlans = field(compare=False)
    """Those of the whole sequence."""
    treated: Treated | None = field(default=None, compare=False)
    """The file's plane, if the whole sequence had to be treated in one go."""


class Shots(NamedTuple):
    """What is merged into a job's picture."""

    others: tuple[Source, ...]
    reference: int
    """Which of the pictures of the job's own file."""


class Sidecar(NamedTuple):
    source: Path
    copy: Path
    is_free: bool = True
    """False if the copy would fall on an output, or inside an input."""


class Unchanged(Enum):
    """What becomes of a file if none of its samples change, and no option asks for a change."""

    COPY = auto()
    WAIT = auto()
    """It is copied, unless it is a slice of a series: see `slices.py`."""
    REWRITE = auto()


@dataclass(frozen=True, slots=True)
class Job:
    source: Source
    output: Path | None
    """None for standard output."""
    suffix: str | None = None
    """Names the output's format; None keeps the input's."""
    replaces: tuple[int, int] | None = None
    """In place: the size and modification time that the input must still have."""
    neighbours: Neighbours | None = None
    shots: Shots | None = None
    sidecars: tuple[Sidecar, ...] = ()
    is_named: bool = False
    """The user named the output itself, and not its folder."""
    access: Access = UNLIMITED
    unchanged: Unchanged = Unchanged.COPY
    has_waited: bool = False
    """The treatment is known to change nothing in it."""
