"""The text `name:key=value,key=value+name...` that spells both filters and noises."""

import re
from collections.abc import Iterator, Mapping

from denoise_cli.common.declaration import value_text
from denoise_cli.errors import UsageError

# A plus sign starts a new term unless it is inside a number or a Boolean function (x1x2+x3).
_NEXT_TERM = re.compile(r"(?<!=)\+(?!\s*x?\d)")
_NEXT_SETTING = re.compile(",")
_BRACKETS = {"(": ")", "[": "]"}


def parse_terms(text: str) -> list[tuple[str, dict[str, str]]]:
    """Each term's name and settings. Brackets around a value protect its commas and pluses."""
    terms = []
    for term in _split(text, _NEXT_TERM):
        name, colon, listed = (part.strip() for part in term.partition(":"))
        if not name:
            raise UsageError(f"{text!r} lacks a name; write name or name:key=value")
        settings: dict[str, str] = {}
        for setting in _split(listed, _NEXT_SETTING) if colon else ():
            key, equals, value = (part.strip() for part in setting.partition("="))
            if not (key and equals and value):
                raise UsageError(
                    f"{name}: {setting.strip()!r} is not key=value; "
                    "write decimals with a point, and lists as 1/2/3"
                )
            if key in settings:
                raise UsageError(f"{name}: {key} is given twice; keep one")
            bracketed = _BRACKETS.get(value[0]) == value[-1]
            settings[key] = value[1:-1].strip() if bracketed else value
        terms.append((name.lower(), settings))
    return terms


def term_text(name: str, settings: Mapping[str, object]) -> str:
    listed = ",".join(f"{key}={value_text(value)}" for key, value in settings.items())
    return f"{name}:{listed}" if listed else name


def _split(text: str, separator: re.Pattern[str]) -> Iterator[str]:
    depth = start = 0
    for index, character in enumerate(text):
        depth += (character in _BRACKETS) - (character in _BRACKETS.values())
        if depth == 0 and separator.match(text, index):
            yield text[start:index]
            start = index + 1
    if depth:
        raise UsageError(f"{text!r} has an unmatched bracket; close or remove it")
    yield text[start:]
