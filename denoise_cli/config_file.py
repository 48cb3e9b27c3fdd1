"""Find a TOML config and read it, however its editor encoded it."""

import codecs
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli

from denoise_cli.errors import UsageError, suggest

# UTF-32's marks come first because the little-endian one starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LONGEST_INTEGER = 1000
"""In bits. A longer one overflows a float."""


def shipped_folder(name: str) -> Path:
    """`configs` or `sample_images`: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).parent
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
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}; check the path and its permissions") from None
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}: line {line} is not UTF-8 text; save it as UTF-8") from None
    if "\0" in text:
        raise UsageError(f"{path}: this is not UTF-8 text; save it as UTF-8")
    try:
        config = tomli.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomli.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"{path}: not valid TOML: {error}; correct that line") from None
    except ValueError:  # Python refuses to read an integer of thousands of digits.
        config = {"": 2**_LONGEST_INTEGER}
    if _has_huge_integer(config):
        raise UsageError(f"{path}: a number in it is too long; shorten it")
    return config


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
