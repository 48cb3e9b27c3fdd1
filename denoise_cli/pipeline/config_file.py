"""Find a TOML config and read it, however its editor encoded it."""

import codecs
import io
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli

from denoise_cli.errors import UsageError, suggest

_LONGEST_INTEGER = 1000
"""In bits. A longer one overflows a float."""


def shipped_folder(name: str) -> Path:
    """`configs` or `sample_images`: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "shipped" / name
    return installed if installed.is_dir() else package.parent / name


def find_config(name: str | Path) -> Path:
    """The file at `name`, or else the shipped config with that bare name."""
    path = Path(name)
    if path.exists() and not path.is_dir():
        return path
    shipped = {config.stem: config for config in sorted(shipped_folder("configs").glob("*.toml"))}
    bare = str(name).removesuffix(".toml")
    if bare in shipped:
        return shipped[bare]
    fix = suggest(path.stem, shipped, f"give a path or one of: {', '.join(shipped)}")
    raise UsageError(f"{name}: no such config; {fix}")


def read_config(path: Path) -> dict[str, Any]:
    text = _text_of(path)
    too_long = UsageError(f"{path}: a number in it is too long; shorten it")
    try:
        config = tomli.loads(text)
    except (tomli.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path}: not valid TOML: {error}; correct that line") from None
    except ValueError:  # Python refuses to read an integer of thousands of digits.
        raise too_long from None
    if _has_huge_integer(config):
        raise too_long
    return config


def _text_of(path: Path) -> str:
    """UTF-8, or UTF-16 with a byte-order mark, with any line endings."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}; check the path and its permissions") from None
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    with suppress(UnicodeDecodeError):
        text = io.TextIOWrapper(io.BytesIO(raw), "utf-16" if is_utf16 else "utf-8-sig").read()
        if "\0" not in text:  # UTF-32, and UTF-16 with no mark, decode into such text.
            return text
    raise UsageError(f"{path}: not UTF-8 text, nor UTF-16 with a byte-order mark; save it as UTF-8")


def _has_huge_integer(config: dict[str, Any]) -> bool:
    waiting: list[object] = [config]
    while waiting:
        value = waiting.pop()
        if isinstance(value, int) and value.bit_length() > _LONGEST_INTEGER:
            return True
        if isinstance(value, dict | list):
            waiting += value.values() if isinstance(value, dict) else value
    return False


def check_keys(table: Mapping[str, Any], valid: Iterable[str], where: str) -> None:
    """Refuse the first key of `table` that is not in `valid`."""
    known = list(valid)
    for key in table:
        if key not in known:
            raise UsageError(f"{where}: unknown key {key!r}; {suggest(key, known)}")


@contextmanager
def inside(place: str) -> Iterator[None]:
    """Prefix every UsageError with where in the config it arose."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"{place}: {error}") from None
