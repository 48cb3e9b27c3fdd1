"""What became of one file."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Self

from denoise_cli.batch.job import Job
from denoise_cli.errors import DenoiseError, NotAPictureError
from denoise_cli.images.contents import UnsupportedError
from denoise_cli.version import __version__, weights_hash

if TYPE_CHECKING:
    from denoise_cli.pipeline import Pipeline


class Status(StrEnum):
    DONE = "done"
    SKIPPED = "skipped"
    FAILED = "failed"
    PLANNED = "planned"


@dataclass
class Result:
    status: Status = Status.DONE
    planes: int | None = None
    channels: dict[tuple[int, int], dict[str, Any]] = field(default_factory=dict)
    """By series and channel: the `noise` used and the `steps` taken."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    explicit: "set[Pipeline]" = field(default_factory=set)
    """What ran on its planes, written out: one pipeline, unless they were treated differently."""
    seconds: float = 0.0
    error: str | None = None
    series: str | None = None
    """Of which the file is a slice."""
    is_waiting: bool = False
    """Nothing in it changed, and it is not written yet."""

    @classmethod
    def failure(cls, job: Job, error: BaseException) -> Self:
        if isinstance(error, NotAPictureError) and job.source.scanned:
            return cls(Status.SKIPPED, warnings=[str(error).partition(f"{job.source.path}: ")[2]])
        if isinstance(error, DenoiseError | UnsupportedError):
            # Errors of reading and writing name their file. Those of filtering know of none.
            names = job.source.path, job.output, "standard input", "standard output"
            if str(error).startswith(tuple(f"{name}: " for name in names)):
                return cls(Status.FAILED, error=str(error))
            problem = str(error)
        elif isinstance(error, MemoryError):
            problem = "out of memory; lower --memory or --jobs, or crop the image"
        else:
            problem = f"unexpected {type(error).__name__} ({error}); please report this file"
        return cls(Status.FAILED, error=f"{job.source.path}: {problem}")

    def row(self, input: str, output: str | None) -> dict[str, Any]:
        """The line that `--json` prints."""
        channels = [
            {"series": series, "channel": channel, **record}
            for (series, channel), record in self.channels.items()
        ]
        first = channels[0] if channels else {"noise": None, "steps": []}
        return {
            "input": input,
            "output": output,
            "status": self.status.value,
            "noise": first["noise"],
            "steps": first["steps"],
            "seconds": round(self.seconds, 4),
            "error": self.error,
            "notes": self.notes,
            "warnings": self.warnings,
            "planes": self.planes,
            "channels": channels if len(channels) > 1 else [],
            "version": __version__,
            "weights": weights_hash(),
        }
