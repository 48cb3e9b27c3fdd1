"""The progress bar, shown only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from denoise_cli.cli.console import is_terminal
from denoise_cli.common.plain_text import one_line


@contextmanager
def progress_bar(label: str, total: int, quiet: bool = False) -> Iterator[Callable[..., None]]:
    """Gives `advance(amount=1)`, which any thread may call."""
    if quiet or not is_terminal():
        yield lambda amount=1: None
        return

    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        # Data for a pipe must not be diverted to the terminal.
        redirect_stdout=sys.stdout.isatty(),
    )
    with bar:
        task = bar.add_task(one_line(label), total=total)
        yield lambda amount=1: bar.advance(task, amount)
