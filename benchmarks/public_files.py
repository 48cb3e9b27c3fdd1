"""Run other projects' sample files through `-f median`, and list each whose outcome has changed.

`public_files.tsv` names them. FOLDER holds a checkout of each repository, as `owner+name`. The
files that ship with pydicom are run by the tests instead.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

MANIFEST = Path(__file__).with_suffix(".tsv")


def outcomes(paths: list[Path]) -> dict[Path, str]:
    """`written`, `refused`, or the message of a failure that the program did not foresee."""
    found: dict[Path, str] = {}
    # Files of one name cannot share an output folder, so they take turns.
    while waiting := {path.name.casefold(): path for path in paths if path not in found}:
        with tempfile.TemporaryDirectory() as folder:
            command = ["run", *waiting.values(), "-f", "median:window=3", "--json", "-o", folder]
            done = subprocess.run(
                [sys.executable, "-m", "denoise_cli", *command], capture_output=True
            )
        if done.returncode not in (0, 1) or len(done.stdout.splitlines()) != len(waiting):
            sys.exit(done.stderr.decode()[-2000:])
        for row in map(json.loads, done.stdout.splitlines()):
            error = row["error"] or ""
            outcome = "refused" if error else "written"
            found[Path(row["input"])] = error if ": unexpected " in error else outcome
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with MANIFEST.open() as stream:
        expected = {
            folder / row["repository"].replace("/", "+") / row["path"]: row["outcome"]
            for row in csv.DictReader(stream, delimiter="\t")
        }
    found = outcomes([path for path in expected if path.is_file()])
    changed = [path for path in found if found[path] != expected[path]]
    for path in changed:
        print(f"{path}: was {expected[path]}, and is now {found[path]}")
    print(f"{dict(Counter(found.values()))}; {len(expected) - len(found)} absent")
    return 1 if changed or not found else 0


if __name__ == "__main__":
    sys.exit(main())
