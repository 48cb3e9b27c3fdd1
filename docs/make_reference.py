"""Write filters.md from the declarations. A test fails when that page is out of date."""

from itertools import groupby
from pathlib import Path

from denoise_cli.common.declaration import Declared
from denoise_cli.filters import catalogue
from denoise_cli.noise.making.kinds import NOISES
from denoise_cli.study.reference import entry_row, parameter_rows

INTRODUCTION = """\
# Filter and noise reference

<!-- Generated from the declarations by `make reference`. Edit those, not this page. -->

`denoise filters NAME` and `denoise filters --noises NAME` print the same entries.
[Configs](configs.md) gives the syntax and the keys that every step takes, and
[Choosing a filter](choosing.md) says where to start.

"sd" is the noise model's standard deviation at the local brightness, so a filter that uses it
handles additive, multiplicative and mixed noise alike. Beyond the image, edge pixels are
replicated, except by global filters, which see the whole plane at once.
[Reproduction](reproduction.md) describes the five sources that the filters were written from and
checked against. Any other name credits the origin of a well-known method.
"""


def entry_text(entry: type[Declared]) -> str:
    row = entry_row(entry)
    parts = [
        f"### `{entry.name}`",
        *dict.fromkeys([row["use"], *entry.description().split("\n\n")]),
    ]
    if keys := parameter_rows(entry, with_step_keys=False):
        lines = ["| Key | Default | Allowed | Meaning |", "| --- | --- | --- | --- |"]
        lines += [
            f"| `{k['name']}` | {k['default_text']} | {k['allowed']} | {k['help']} |" for k in keys
        ]
        parts.append("\n".join(lines))
    if row["source"]:
        scope = " Global." if getattr(entry, "is_global", False) else ""
        parts.append(f"Source: {row['source']}.{scope}")
    return "\n\n".join(parts)


def page() -> str:
    parts = [INTRODUCTION.rstrip()]
    entries = [*catalogue(), *NOISES.values()]
    for family, members in groupby(entries, lambda entry: entry_row(entry)["family"]):
        parts += [f"## {family}", *map(entry_text, members)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("filters.md").write_text(page(), encoding="utf-8")
