"""`run --save-config`: write down what ran on one input."""

from dataclasses import replace
from pathlib import Path

from denoise_cli.batch.job import Job
from denoise_cli.batch.result import Result, Status
from denoise_cli.cli import console
from denoise_cli.cli.batch import Batch
from denoise_cli.errors import UsageError
from denoise_cli.images.atomic import replacing
from denoise_cli.pipeline import Pipeline
from denoise_cli.pipeline.config import pipeline_toml


def save_config_of(batch: Batch, asked: Pipeline, path: Path) -> None:
    """Have the config written when the batch's one file is done."""
    if len(batch.plan) > 1:
        raise UsageError(f"--save-config takes one input, not {len(batch.plan)}; name one file")
    if path.suffix.lower() != ".toml" or path.is_dir():
        raise UsageError(f"--save-config {path}: a config is TOML; name a file like steps.toml")
    if batch.options.dry_run or batch.options.skip_existing:
        raise UsageError("--save-config needs the work done; drop --dry-run and --skip-existing")

    def save(job: Job, result: Result) -> None:
        if result.status is not Status.DONE:
            return
        if len(result.explicit) > 1:
            console.warn(
                f"{path}: the planes were not all treated alike, so it keeps what you asked"
            )
        pipeline = next(iter(result.explicit)) if len(result.explicit) == 1 else asked
        with replacing(path, job.access) as stream:
            stream.write(pipeline_toml(pipeline).encode())

    batch.settings = replace(batch.settings, keeps_plan=True)
    batch.watchers.append(save)
