"""The program as a whole: help, version, completion, and what it imports."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits

from denoise_cli import __version__
from denoise_cli.cli.app import COMMANDS
from denoise_cli.images import write_image


def imported(*arguments):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))\n"
    code += "from denoise_cli.cli.app import main; main()"
    done = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.decode().splitlines()[-1].split())


def test_the_release_and_its_weights_are_named_wherever_a_result_is_recorded(cli, tmp_path):
    named = cli("--version").stdout.removesuffix("\n")
    weights = re.fullmatch(rf"denoise {__version__} \(weights (\w+)\)", named)[1]
    fits.writeto(tmp_path / "a.fits", np.arange(256, dtype="u1").reshape(16, 16))
    row = json.loads(cli("run", "a.fits", "-f", "median", "--json").stdout)
    assert (row["version"], row["weights"]) == (__version__, weights)
    assert named in str(fits.getheader(tmp_path / "denoised/a.fits")["HISTORY"])
    cli("compare", "a.fits", "-f", "none", "-o", "study")
    assert json.loads((tmp_path / "study/run.json").read_text())["versions"]["weights"] == weights


def test_no_arguments_lists_the_commands(cli):
    listed = cli().stdout.split("Commands:")[1].split("Examples:")[0].strip().splitlines()
    assert tuple(line.split()[0] for line in listed) == COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_short_and_ends_with_examples(cli, command):
    text = cli(command, "--help", env=os.environ | {"COLUMNS": "80"}).stdout
    assert len(text.splitlines()) <= 60
    assert f"denoise {command}" in text.split("Examples:")[1]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [(["runn"], "run"), (["run"], "INPUT"), (["run", "a", "--sigmo=1"], "--sigma")],
)
def test_a_wrong_call_is_one_line(cli, arguments, named):
    (line,) = cli(*arguments, status=2).stderr.splitlines()
    assert named in line


@pytest.mark.parametrize(("typed", "offered"), [("deg", "degrade"), ("run -f medi", "median")])
def test_completion(cli, typed, offered):
    words = {"COMP_WORDS": f"denoise {typed}", "COMP_CWORD": str(len(typed.split()))}
    environment = os.environ | words | {"_DENOISE_COMPLETE": "complete_bash"}
    assert offered in cli(env=environment).stdout.split()


def test_each_command_imports_only_what_it_needs(tmp_path):
    write_image(source := tmp_path / "a.png", np.zeros((20, 20), np.uint8))
    output = ("-o", tmp_path / "b.png")
    never = {"tifffile", "distributed", "matplotlib", "PIL", "rich", "scipy.ndimage"}
    assert not imported("run", "--help") & (never | {"numpy"})
    assert not imported("degrade", source, *output, "-n", "gaussian:sigma=1") & (never | {"numba"})
    assert not imported("run", source, *output, "-f", "median") & (never | {"numba"})
    assert imported("run", source, *output, "-f", "mean") & (never | {"numba"}) == {"numba"}
