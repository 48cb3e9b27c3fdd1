"""The declarations of filters and noises as flat rows, for `denoise filters` and the manual."""

from typing import Any

from denoise_cli.common.declaration import Declared, json_value, value_text
from denoise_cli.filters import Filter, catalogue, find_filter
from denoise_cli.noise.making.kinds import NOISES, find_noise
from denoise_cli.pipeline.steps import STEP_KEYS

Row = dict[str, Any]


def find_entry(name: str, is_noise: bool) -> type[Declared]:
    return find_noise(name) if is_noise else find_filter(name)


def filter_rows() -> list[Row]:
    return [entry_row(entry) for entry in catalogue()]


def noise_rows() -> list[Row]:
    return [entry_row(entry) for entry in NOISES.values()]


def entry_row(entry: type[Declared]) -> Row:
    if issubclass(entry, Filter):
        family, use, source = entry.family.value, entry.use, entry.source
    else:
        family, use, source = "Noises", entry.description().split("\n\n")[0], ""
    keys = " ".join(entry.parameters())
    return {"name": entry.name, "family": family, "use": use, "source": source, "parameters": keys}


def parameter_rows(entry: type[Declared], with_step_keys: bool = True) -> list[Row]:
    """One row for each key. A default of None is decided by the data, or by another key."""
    parameters, defaults = entry.parameters(), entry.defaults()
    if with_step_keys and issubclass(entry, Filter):
        parameters, defaults = parameters | STEP_KEYS, defaults | dict.fromkeys(STEP_KEYS)
        defaults["passes"] = 1
    rows = []
    for key, parameter in parameters.items():
        default = defaults.get(key)
        unset = (
            "(required)" if key not in defaults else "(derived)" if default is None else "(none)"
        )
        rows.append(
            {
                "name": key,
                "of": entry.name,
                "default": json_value(default) if default != () else None,
                "default_text": unset if default in (None, ()) else value_text(default),
                "allowed": parameter.allowed(),
                "help": parameter.help,
                "source": entry_row(entry)["source"],
            }
        )
    return rows
