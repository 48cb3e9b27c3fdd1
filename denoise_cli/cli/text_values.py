"""Let text, and options that were not given, skip Typer's validation.

Typer validates with pydantic, whose import is an eighth of a small job's time. Most commands name
only files, and so never need it.
"""

from collections.abc import Callable
from typing import Any, get_type_hints

_TEXT = (str, str | None, list[str], list[str] | None)


def pass_text_through(command: Any, context: Any) -> None:
    hints = get_type_hints(command.callback)
    for parameter in command.get_params(context):
        parameter.process_value = _quick(parameter, hints.get(parameter.name) in _TEXT)


def _quick(parameter: Any, is_text: bool) -> Callable[[Any, Any], Any]:
    validated, is_list = parameter.process_value, parameter.multiple or parameter.nargs == -1

    def process_value(context: Any, value: Any) -> Any:
        if not ((is_text and value) or (value is None and not parameter.required)):
            return validated(context, value)
        value = list(value or ()) if is_list else value
        return parameter.callback(context, parameter, value) if parameter.callback else value

    return process_value
