"""The program: its commands, and how each kind of failure ends it."""

import ctypes
import gc
import io
import os
import signal
import sys
import warnings
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from denoise_cli.cli import console
from denoise_cli.cli.help import Command, Group
from denoise_cli.errors import DenoiseError
from denoise_cli.version import full_version

COMMANDS = ("run", "degrade", "compare", "score", "estimate", "filters")
EXAMPLES = """
denoise run photo.jpg                 # writes denoised/photo.jpg
denoise run scans/ -r -o clean/
denoise compare photo.png -n gaussian:sigma=15 -f median -f bm3d
denoise run --help
"""
INTERRUPTED = 130
BROKEN_PIPE = 141
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
"""From malloc.h."""

app = typer.Typer(
    cls=Group,
    epilog=EXAMPLES,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(full_version())
        raise typer.Exit


@app.callback()
def denoise(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Remove noise from images, and compare the filters that do."""


for _name in COMMANDS:
    _module = import_module(f"denoise_cli.cli.{_name}")
    app.command(_name, cls=Command, epilog=_module.EXAMPLES)(getattr(_module, _name))


def main() -> NoReturn:
    # One pool serves files and tiles; BLAS threads would only compete with it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collections during imports are a fifth of a small job's time, and arrays need none.
    gc.set_threshold(20_000)
    _keep_freed_memory()
    console.stand_in_for_closed_streams()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
    try:
        status = _dispatch(sys.argv[1:] or ["--help"])
        sys.stdout.flush()
    except BrokenPipeError:
        status = BROKEN_PIPE
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        console.fail(f"{where}{error.strerror or error}; check the path and the free space")
        status = 1
    else:
        if status == INTERRUPTED:
            os._exit(status)  # After a second Ctrl-C, do not wait for busy threads.
        gc.freeze()  # Collecting Numba's objects at exit would take longer than a small job.
        sys.exit(status)
    # Python flushes standard output again as it exits, and would complain again.
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)


def _keep_freed_memory() -> None:
    """glibc would hand each tile's arrays back to the system, and page faults cost up to 10%."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 48 << 20)
        mallopt(_M_ARENA_MAX, 1)  # What one thread frees then serves the others.


def _dispatch(arguments: list[str]) -> int:
    command = typer.main.get_command(app)
    try:
        status = command.main(arguments, prog_name="denoise", standalone_mode=False)
    except DenoiseError as error:
        console.fail(str(error))
        return error.exit_status
    except typer.TyperException as error:
        context = getattr(error, "ctx", None)
        help_command = f"{context.command_path if context else 'denoise'} --help"
        console.fail(f"{' '.join(error.format_message().split())} See '{help_command}'.")
        return error.exit_code
    except SystemExit as error:
        # Typer turns a closed pipe into status 1, which here means that a file failed.
        if isinstance(error.__context__, BrokenPipeError):
            raise error.__context__ from None
        raise
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except MemoryError:
        console.fail("out of memory; use fewer --jobs or a smaller image")
        return 1
    return status if isinstance(status, int) else 0
