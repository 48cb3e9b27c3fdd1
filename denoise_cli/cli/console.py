"""Messages on standard error. They are plain text, so no file name is ever taken for markup."""

import os
import sys

from denoise_cli.common.plain_text import one_line


def is_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def say(message: str) -> None:
    _write(one_line(message))


def warn(message: str) -> None:
    _write(f"{_coloured('warning:', 33)} {one_line(message)}")


def fail(message: str) -> None:
    _write(f"{_coloured('error:', 31)} {one_line(message)}")


def _coloured(label: str, colour: int) -> str:
    wanted = is_terminal() and not os.environ.get("NO_COLOR")
    return f"\x1b[{colour}m{label}\x1b[0m" if wanted else label


def _write(line: str) -> None:
    # While a bar is shown, Rich stands in for sys.stderr and prints these lines above it.
    try:
        sys.stderr.write(f"{line}\n")
        sys.stderr.flush()
    except OSError:  # Nobody is listening, which is no reason to stop, or to fail at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


def stand_in_for_closed_streams() -> None:
    """Else Python leaves them as None, and the next file that is opened takes their number."""
    if sys.stdin is None:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if sys.stdout is None:
        # A pipe with no reader, so that only a command that prints something fails.
        reader, writer = os.pipe()
        os.close(reader)
        os.dup2(writer, 1)
        if writer != 1:
            os.close(writer)
        sys.stdout = os.fdopen(1, "w", closefd=False)
    if sys.stderr is None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        sys.stderr = os.fdopen(2, "w", errors="backslashreplace", closefd=False)


def say_when_compiling() -> None:
    from denoise_cli.kernels import on_first_compile

    on_first_compile(lambda: say("compiling for this processor; later runs skip this"))
