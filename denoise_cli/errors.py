"""Errors that carry their exit status. Each message is one line: the cause, then the fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class DenoiseError(Exception):
    """Anything that went wrong and that the user can act on."""

    exit_status = 1


class UsageError(DenoiseError, ValueError):
    """A wrong call or config, found before anything is written."""

    exit_status = 2


class ImageError(DenoiseError):
    """One image cannot be read, filtered or written; the rest of a batch goes on."""


class NotAPictureError(ImageError):
    """A sound file that holds nothing to filter. A folder scan passes over it."""


class DenoiseWarning(UserWarning):
    """Something was changed or dropped on the way, though the work was done."""


def suggest(word: str, valid: Iterable[str], otherwise: str = "") -> str:
    """The fix for a misspelt `word`: the nearest valid spelling, or else `otherwise` or a list."""
    choices = list(valid)
    nearest = get_close_matches(word.lower(), choices, n=1)
    if nearest:
        return f"did you mean {nearest[0]!r}?"
    return otherwise or f"use one of: {', '.join(choices)}"
