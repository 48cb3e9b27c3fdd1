"""Typed reading of one TOML table, with errors that say where and what to write."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar
from unicodedata import normalize

from denoise_cli.errors import UsageError, suggest

Value = TypeVar("Value")
_KINDS: dict[type, str] = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    dict: "a table, like { key = value }",
    list: "a list in [brackets]",
}


def typed(key: str, value: Any, kind: type[Value]) -> Value:
    if kind is float and type(value) is int:
        value = float(value)
    if type(value) is not kind:
        raise UsageError(f"{key} cannot be {value!r}; give {_KINDS[kind]}")
    return value


def one_of(what: str, value: str, valid: Iterable[str]) -> str:
    """The choice that `value` names. An accent may be composed in one and not in the other."""
    choices = list(valid)
    if value in choices:
        return value
    for choice in choices:
        if normalize("NFC", choice) == normalize("NFC", value):
            return choice
    raise UsageError(f"unknown {what} {value!r}; {suggest(value, choices)}")


def distinct(what: str, names: Sequence[str]) -> Sequence[str]:
    seen = set()
    for name in names:
        if name in seen:
            raise UsageError(f"{what} {name!r} is listed twice; drop or rename one")
        seen.add(name)
    return names


class Fields:
    def __init__(self, table: dict[str, Any], valid: Sequence[str]) -> None:
        for key in table:
            one_of("key", key, valid)
        self.table = table

    def get(self, key: str, kind: type[Value]) -> Value | None:
        return typed(key, self.table[key], kind) if key in self.table else None

    def text(self, key: str) -> str:
        return (self.get(key, str) or "").strip()

    def prose(self, key: str) -> str:
        return " ".join(self.text(key).split())

    def either(self, *keys: str) -> tuple[str, str]:
        """The one of `keys` that is present, and its text."""
        present = [key for key in keys if self.text(key)]
        if len(present) != 1:
            wanted = f"one of {' or '.join(keys)}" if len(keys) > 1 else keys[0]
            raise UsageError(f"give {wanted}")
        return present[0], self.text(present[0])

    def items(self, key: str) -> list[Any]:
        """A list, for which a single value may stand."""
        value = self.table.get(key, [])
        if value == [] and key in self.table:
            raise UsageError(f"{key} is empty; list something, or drop the key")
        return value if isinstance(value, list) else [value]

    def texts(self, key: str) -> list[str]:
        return [typed(key, item, str).strip() for item in self.items(key)]
