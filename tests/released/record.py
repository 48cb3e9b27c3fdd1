"""Print the public interface of the `denoise_cli` on the path, as JSON.

For a release, run it on that commit and keep the output here as `COMMIT.json`.
"""

import inspect
import json
import subprocess
import sys
import tempfile
from enum import EnumType
from pathlib import Path

import numpy as np
import typer

import denoise_cli
from denoise_cli.cli.app import app
from denoise_cli.study.reference import filter_rows, find_entry, noise_rows

JSON_CALLS = (
    "run a.png --json -f auto:effort=fast",
    "run a.png --json -f median",
    "degrade a.png --json -n gaussian:sigma=5",
    "estimate a.png --format json",
    "score a.png a.png --format json",
    "compare a.png -f median -o study --format json",
    "filters --format json",
    "filters median --format json",
)


def parameters(function):
    """Each as `name=default`, with a `*` before those that are keyword-only."""
    return [
        "*" * (each.kind is each.KEYWORD_ONLY)
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def python_interface():
    found = {}
    for name in denoise_cli.__all__:
        public = getattr(denoise_cli, name)
        if not inspect.isclass(public):
            found[name] = parameters(public)
            continue
        found[name] = [] if issubclass(public, Exception) else parameters(public)
        for key, member in vars(public).items():
            if not key.startswith("_") and isinstance(member, property):
                found[f"{name}.{key}"] = []
            elif not key.startswith("_") and inspect.isroutine(member):
                found[f"{name}.{key}"] = parameters(getattr(public, key))
    return found


def choices(option):
    kind = option.type_descriptor.annotation
    return [each.value for each in kind] if isinstance(kind, EnumType) else [""]


def flags():
    """Each as it is typed, followed by `=` and each choice if it takes a value."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        found[name] = [
            spelling + ("" if option.is_flag else f"={choice}")
            for option in command.params
            if option.param_type_name == "option"
            for spelling in (*option.opts, *option.secondary_opts)
            for choice in choices(option)
        ]
    return found


def fields(value, prefix=""):
    """The dotted path of every key in a JSON value."""
    if isinstance(value, list):
        return {path for item in value for path in fields(item, prefix)}
    if isinstance(value, dict):
        below = (fields(item, f"{prefix}{key}.") for key, item in value.items())
        return {prefix + key for key in value}.union(*below)
    return set()


def json_fields():
    with tempfile.TemporaryDirectory() as folder:
        pixels = np.random.default_rng(0).normal(100, 9, (64, 64)).astype("u1")
        denoise_cli.write_image(Path(folder, "a.png"), pixels)
        command = [sys.executable, "-m", "denoise_cli"]
        printed = {
            call: subprocess.check_output([*command, *call.split()], cwd=folder)
            for call in JSON_CALLS
        }
        printed |= {n: Path(folder, "study", n).read_bytes() for n in ("run.json", "results.json")}
        # A planned step has the fields of its filter, and `auto` may choose between two.
        call = next(each for each in JSON_CALLS if "auto" in each)
        classical = subprocess.check_output([*command, *call.split(), "--no-learned"], cwd=folder)
    found = {source: fields(json.loads(text)) for source, text in printed.items()}
    found[call] |= fields(json.loads(classical))
    return {source: sorted(names) for source, names in found.items()}


def keys():
    return {
        f"{kind} {row['name']}": list(find_entry(row["name"], kind == "noise").parameters())
        for kind, rows in (("filter", filter_rows()), ("noise", noise_rows()))
        for row in rows
    }


def interface():
    return {"python": python_interface(), "flags": flags(), "json": json_fields(), "keys": keys()}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps({k: v})[1:-1]}" for k, v in rows.items())
        for part, rows in interface().items()
    )
    print("{\n" + "\n},\n".join(parts) + "\n}\n}")
