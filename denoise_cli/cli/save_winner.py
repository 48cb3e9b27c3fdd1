"""`compare --save-config`: write the best filter down as a pipeline."""

from collections.abc import Callable
from pathlib import Path

from denoise_cli.batch.safety import Inputs, check_writable
from denoise_cli.cli import console
from denoise_cli.errors import UsageError
from denoise_cli.images.atomic import replacing
from denoise_cli.pipeline.config import pipeline_toml
from denoise_cli.study.experiments.experiment import Experiment
from denoise_cli.study.experiments.sweeps import winner
from denoise_cli.study.tables.panels import Measured


def winner_saver(
    experiment: Experiment, path: Path, config: str | None, quiet: bool
) -> Callable[[Measured], None]:
    """The path is checked now, before any work. `config` is the one that was read."""
    if path.suffix.lower() != ".toml" or path.is_dir():
        raise UsageError(f"--save-config {path}: a config is TOML; name a file like steps.toml")
    sources = (each for subject in experiment.subjects for each in (subject.clean, subject.other))
    Inputs(filter(None, sources), [Path(config)] if config else []).check(
        path, f"--save-config {path}"
    )
    check_writable(path, "--save-config")

    def save(measured: Measured) -> None:
        if (case := winner(measured)) is None:
            console.warn(f"{path}: not written, as no filter was ranked on every image")
            return
        with replacing(path) as stream:
            stream.write(pipeline_toml(experiment.contender(case).pipeline).encode())
        if not quiet:
            console.say(f"{path}: {case.label}")

    return save
