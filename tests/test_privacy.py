"""Nothing leaves the machine: ONNX Runtime's telemetry is off before the library is loaded."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scenes import sample

from denoise_cli import degrade

# It stops at the import, so even a failing test starts no telemetry.
STOP_AT_THE_IMPORT = """
import os, sys, numpy, denoise_cli

def watch(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)

sys.addaudithook(watch)
denoise_cli.denoise(numpy.random.default_rng(0).normal(100, 9, (64, 64)))
"""


def setting_at_the_import(environment):
    command = [sys.executable, "-c", STOP_AT_THE_IMPORT]
    return subprocess.check_output(command, env=environment, text=True).strip()


@pytest.fixture
def environment():
    """A new user's: ONNX Runtime also holds its telemetry back where it sees a build server."""
    return {key: os.environ[key] for key in ("PATH", "SYSTEMROOT") if key in os.environ}


@pytest.mark.parametrize("setting", [{}, {"ORT_DISABLE_TELEMETRY": "0"}])
def test_telemetry_is_off_before_the_runtime_is_imported(environment, setting):
    assert setting_at_the_import(environment | setting) == "1"


def test_a_default_run_leaves_only_our_own_cache_in_an_empty_home(cli, tmp_path, environment):
    (home := tmp_path / "home").mkdir()
    environment |= dict.fromkeys(("HOME", "USERPROFILE", "LOCALAPPDATA", "TMPDIR"), str(home))
    assert setting_at_the_import(environment) == "1"
    np.save(tmp_path / "a.npy", degrade(sample()[:64, :64], "gaussian:sigma=15"))
    assert "learned" in cli("run", "a.npy", env=environment).stderr
    left = [path for path in home.rglob("*") if path.is_file()]
    assert [path for path in left if path.suffix not in (".nbi", ".nbc")] == []
