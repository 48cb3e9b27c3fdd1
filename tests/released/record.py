"""Print, as JSON, the flags, fields and keys that the manual shows, of the checkout on the path.

For a release, run it on that commit and keep the output here as `COMMIT.json`.
"""

import json
import re
import subprocess
import sys
import tempfile
from enum import EnumType
from pathlib import Path
from typing import get_args, get_type_hints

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


def choices(hint):
    kinds = [kind for kind in (hint, *get_args(hint)) if isinstance(kind, EnumType)]
    return [each.value for kind in kinds for each in kind] or [""]


def flags():
    """Each as it is typed, followed by `=` and each choice if it takes a value."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        hints = get_type_hints(command.callback)
        found[name] = [
            spelling + ("" if option.is_flag else f"={choice}")
            for option in command.params
            if option.param_type_name == "option"
            for spelling in (*option.opts, *option.secondary_opts)
            for choice in choices(hints[option.name])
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


def user_docs():
    checkout = Path(denoise_cli.__file__).parents[1]
    pages = [checkout / "README.md", *checkout.glob("docs/*.md")]
    return "\n".join(page.read_text("utf-8") for page in pages if page.stem != "architecture")


def interface():
    """Of all that the program has, the names whose every part is in a piece of code in its docs."""
    code = " ".join(re.findall(r"(?s)```.*?```|`.*?`", user_docs()))
    words = {*re.findall(r"[\w-]+", code), ""}
    parts = {"flags": flags(), "json": json_fields(), "keys": keys()}
    return {
        part: {
            owner: [name for name in names if set(re.split("[=.]", name)) <= words]
            for owner, names in rows.items()
        }
        for part, rows in parts.items()
    }


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps({k: v})[1:-1]}" for k, v in rows.items())
        for part, rows in interface().items()
    )
    print("{\n" + "\n},\n".join(parts) + "\n}\n}")
