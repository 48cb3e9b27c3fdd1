"""The kernel cache saves time, and whatever happens to it costs nothing else."""

import os
import subprocess
import sys

import pytest

CODE = """
import numpy as np
from denoise_cli import kernels
from denoise_cli.kernels.fill import fill_from_nearest
kernels.on_first_compile(lambda: print("compiling"))
plane = np.float32([[7, 0]])
fill_from_nearest(plane, plane == 0)
print(plane[0, 1])
"""
# Writes fail as on a full disk, which unlike permissions stops root too.
NO_ROOM = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"
OUT_OF_BOUNDS = """
try:
    fill_from_nearest(plane, np.ones((1, 1), bool))
except IndexError:
    print("IndexError")
"""


def run(cache, before="", after="", **settings):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    variables |= settings
    command = [sys.executable, "-c", before + CODE + after]
    return subprocess.run(command, env=variables, capture_output=True, text=True).stdout.split()


@pytest.mark.parametrize(("suffix", "kept"), [(".nbi", 0), (".nbc", 0.5)], ids=["index", "data"])
def test_a_damaged_file_is_compiled_again_and_replaced(tmp_path, suffix, kept):
    assert run(tmp_path) == ["compiling", "7.0"]
    (file,) = tmp_path.rglob(f"*{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert run(tmp_path) == ["compiling", "7.0"]
    assert run(tmp_path) == ["7.0"]


def test_a_cache_that_cannot_be_written(tmp_path):
    assert run(tmp_path, NO_ROOM) == ["compiling", "7.0"]


def test_a_cached_kernel_raises_its_own_errors(tmp_path):
    assert run(tmp_path, NUMBA_BOUNDSCHECK="1") == ["compiling", "7.0"]
    printed = run(tmp_path, after=OUT_OF_BOUNDS, NUMBA_BOUNDSCHECK="1")
    assert (printed[0], printed[-1]) == ("7.0", "IndexError")


def test_code_for_another_processor_is_not_used(tmp_path):
    assert run(tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == ["compiling", "7.0"]
    assert run(tmp_path) == ["compiling", "7.0"]
