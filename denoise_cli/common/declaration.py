"""Declare a filter or a noise once, as a dataclass; validation and reference text follow."""

import dataclasses
import inspect
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, dataclass_transform

from denoise_cli.errors import UsageError, suggest

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Parameter:
    """One key. `kind` is bool, int, float, str, or tuple for a list of numbers."""

    kind: type
    help: str
    low: float = 0
    high: float = 1e30
    above_low: bool = False
    odd: bool = False
    choices: tuple[Any, ...] = ()
    level: bool = False  # in the image's own grey levels, so it scales with the data

    def allowed(self) -> str:
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        if self.kind is bool:
            return "true or false"
        if self.kind is str:
            return "text"
        noun = {
            int: "an odd whole number" if self.odd else "a whole number",
            float: "a number",
            tuple: "numbers joined by /",
        }[self.kind]
        if self.low <= -1e30:
            return noun
        start = f"above {self.low:g}" if self.above_low else f"from {self.low:g}"
        return (
            f"{noun} {start}"
            if 1e30 <= self.high < math.inf
            else f"{noun} {start} to {self.high:g}"
        )

    def read(self, key: str, given: object) -> Any:
        """The value that `given` stands for, whether it is text or comes from TOML or Python."""
        try:
            value = self._convert(given)
            if self.choices and value not in self.choices:
                raise ValueError
        except (ValueError, KeyError, OverflowError):
            fix = f"give {self.allowed()}"
            if self.kind is str and self.choices:
                fix = suggest(str(given), self.choices, fix)
            raise UsageError(f"{key} cannot be {given!r}; {fix}") from None
        return value

    def _convert(self, given: object) -> Any:
        if self.kind is bool:
            return _TRUTH[str(given).strip().lower()]
        if self.kind is str:
            if not isinstance(given, str):
                raise ValueError
            return given.strip().lower()
        if self.kind is tuple:
            parts = given if isinstance(given, list | tuple) else re.split(r"[/,;\s]+", str(given))
            if not parts:
                raise ValueError
            return tuple(self._number(part) for part in parts)
        number = self._number(given)
        if self.kind is float:
            return number
        if number != int(number) or (self.odd and number % 2 == 0):
            raise ValueError
        return int(number)

    def _number(self, given: object) -> float:
        if not _NUMBER.fullmatch(str(given).strip()):
            raise ValueError
        number = float(str(given))
        if not self.low <= number <= self.high or (self.above_low and number == self.low):
            raise ValueError
        return number


def parameter(kind: type, help: str, *, default: Any = dataclasses.MISSING, **rules: Any) -> Any:
    """A dataclass field that users can set. With no default it is required."""
    return dataclasses.field(default=default, metadata={Parameter: Parameter(kind, help, **rules)})


@dataclass_transform(kw_only_default=True, field_specifiers=(parameter,))
class Declared:
    """Base of every filter and noise. Each subclass is a frozen dataclass of its parameters."""

    name: ClassVar[str]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        documentation = cls.__doc__
        dataclass(frozen=True, kw_only=True)(cls)
        cls.__doc__ = documentation  # A dataclass with none is given its signature.

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        fields = dataclasses.fields(cls)
        return {field.name: field.metadata[Parameter] for field in fields if field.metadata}

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """The default of each parameter that has one. None means that the data decides."""
        fields = [field for field in dataclasses.fields(cls) if field.metadata]
        return {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}

    @classmethod
    def description(cls) -> str:
        return inspect.cleandoc(cls.__doc__ or "")

    @classmethod
    def from_settings(cls, settings: Mapping[str, object], other_keys: Sequence[str] = ()) -> Self:
        """Check `settings` and build the thing. `other_keys` are only offered as suggestions."""
        parameters = cls.parameters()
        values = {}
        try:
            for key, given in settings.items():
                name = key.replace("-", "_")
                if name not in parameters:
                    valid = [*parameters, *other_keys]
                    fix = suggest(key, valid) if valid else "it takes none"
                    raise UsageError(f"unknown key {key!r}; {fix}")
                if name in values:
                    raise UsageError(f"{name} is given twice; keep one")
                values[name] = parameters[name].read(name, given)
            for name in parameters.keys() - cls.defaults().keys() - values.keys():
                raise UsageError(
                    f"{name} is missing; add {name}= with {parameters[name].allowed()}"
                )
            made = cls(**values)
            made.check()
        except UsageError as error:
            raise UsageError(f"{cls.name}: {error}") from None
        return made

    def check(self) -> None:
        """Raise UsageError for parameters that are each valid but do not fit together."""

    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.parameters()}

    def given_settings(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        defaults = self.defaults()
        return {k: v for k, v in self.settings().items() if k not in defaults or v != defaults[k]}

    def json_settings(self) -> dict[str, Any]:
        return {name: json_value(value) for name, value in self.settings().items()}


def json_value(value: object) -> object:
    """A parameter's value for strict JSON, which has no infinity."""
    if isinstance(value, tuple):
        return list(value)
    return "inf" if value == math.inf else value


def value_text(value: object) -> str:
    """A parameter's value as it is typed."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return "/".join(map(value_text, value))
    if isinstance(value, float):
        return f"{value:.12g}".replace("e+", "e") if math.isfinite(value) else "inf"
    return str(value)
