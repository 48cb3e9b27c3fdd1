"""Interruptions, full disks, replacing in place, and first runs."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from images.pictures import noise
from scipy.ndimage import median_filter

import denoise_cli

resource = pytest.importorskip("resource")
DENOISE = [sys.executable, "-m", "denoise_cli"]
STACK = noise(1500, 16, 16)


@pytest.fixture
def stacks(tmp_path):
    """Files with so many planes that most of a run is spent in the middle of one."""
    (tmp_path / "in").mkdir()
    for index in range(6):
        np.save(tmp_path / f"in/{index}.npy", STACK)
    return tmp_path / "in"


def stop_mid_file(folder, watched, signal_number, *arguments):
    command = [*DENOISE, "run", "in", "-f", "none", "--dtype", "float32", "-j", "1", "--json"]
    with subprocess.Popen(
        [*command, *arguments],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background would otherwise hand down "ignore Ctrl-C".
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        child.stdout.readline()
        while not any(watched.glob(".*.partial")):
            assert child.poll() is None
            time.sleep(0.001)
        child.send_signal(signal_number)
        stderr = child.communicate()[1]
    assert "Traceback" not in stderr
    return child.returncode


@pytest.mark.parametrize(
    ("signal_number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_a_stopped_batch_leaves_whole_files_and_resumes(
    cli, tmp_path, stacks, signal_number, status
):
    out = tmp_path / "denoised"
    assert stop_mid_file(tmp_path, out, signal_number) == status
    finished = list(out.glob("*.npy"))
    assert 0 < len(finished) < 6
    assert status == -9 or len(list(out.iterdir())) == len(finished)
    for partial in out.glob(".*"):
        os.utime(partial, (0, 0))
    done = cli("run", "in", "-f", "none", "--skip-existing")
    assert f"{6 - len(finished)} done, {len(finished)} skipped" in done.stderr
    assert [np.array_equal(np.load(path), STACK) for path in out.iterdir()] == [True] * 6


def test_a_kill_in_place_leaves_each_file_old_or_new(tmp_path, stacks):
    stop_mid_file(tmp_path, stacks, signal.SIGKILL, "--in-place")
    arrays = [np.load(path) for path in stacks.glob("*.npy")]
    assert [np.array_equal(array, STACK) for array in arrays] == [True] * 6
    assert {array.dtype.name for array in arrays} == {"uint8", "float32"}


@pytest.mark.parametrize(
    "arguments",
    [
        ["--in-place", "--dtype", "uint16"],
        *(["-o", ".", "--to", to] for to in ("png", "tif", "jpg")),
    ],
    ids=str,
)
def test_a_full_disk_leaves_no_partial_file(cli, tmp_path, arguments):
    np.save(tmp_path / "a.npy", pixels := noise(400, 400))

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = cli("run", "a.npy", "-f", "none", *arguments, preexec_fn=limit_file_size, status=1)
    assert "free some space" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]
    assert np.array_equal(np.load(tmp_path / "a.npy"), pixels)


def test_in_place_keeps_permissions_and_links_and_filters_once(cli, tmp_path):
    np.save(path := tmp_path / "a.npy", pixels := noise(20, 20))
    path.chmod(0o640)
    os.utime(path, (0, 0))
    (tmp_path / "link.npy").symlink_to("a.npy")
    cli("run", "link.npy", ".", "--in-place", "-f", "median:window=3")
    assert np.array_equal(np.load(path), median_filter(pixels, 3, mode="nearest"))
    assert path.stat().st_mode & 0o777 == 0o640 and path.stat().st_mtime > 0
    assert (tmp_path / "link.npy").is_symlink()


@pytest.fixture
def install(tmp_path):
    """A copy of the package with nothing compiled, and the environment that uses it."""
    package = tmp_path / "site/denoise_cli"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(denoise_cli.__file__).parent, package, ignore=ignore)
    np.save(tmp_path / "a.npy", noise(20, 20, dtype="f4"))
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    return package, environment | {"PYTHONPATH": str(package.parent)}


def test_first_runs_may_start_together(cli, tmp_path, install):
    _, environment = install
    windows = {"a": 3, "b": 3, "c": 5}
    calls = [["run", "a.npy", "-f", f"median:window={n}", "-o", out] for out, n in windows.items()]
    children = [
        subprocess.Popen([*DENOISE, *call], cwd=tmp_path, env=environment, stderr=subprocess.PIPE)
        for call in calls
    ]
    messages = [child.communicate()[1].count(b"compiling") for child in children]
    assert [child.returncode for child in children] == [0, 0, 0] and max(messages) == 1
    assert "compiling" not in cli(*calls[2], env=environment).stderr
    for out, window in windows.items():
        expected = median_filter(noise(20, 20, dtype="f4"), window, mode="nearest")
        assert np.array_equal(np.load(tmp_path / out / "a.npy"), expected)


def test_an_edit_to_a_helper_in_another_file_is_compiled(cli, install):
    package, environment = install
    call = "run", "a.npy", "-f", "mean"
    cli(*call, env=environment)
    with (package / "kernels/maths.py").open("a") as helpers:
        helpers.write("EDITED = True\n")
    assert "compiling" in cli(*call, env=environment).stderr


def test_other_weights_give_another_version(cli, install):
    package, environment = install
    shipped = cli("--version", env=environment).stdout
    shutil.copy(package / "weights/grey.onnx", package / "weights/colour.onnx")
    assert cli("--version", env=environment).stdout != shipped == cli("--version").stdout


@pytest.mark.parametrize("has_home", [True, False])
def test_an_install_that_cannot_be_written_to(cli, tmp_path, install, has_home):
    package, environment = install
    # Files in the place of the cache folders stop even root, which permissions do not.
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    home = tmp_path / "home"
    home.mkdir() if has_home else home.touch()
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    assert "compiling" in cli("run", "a.npy", "-f", "median:window=3", env=environment).stderr
    expected = median_filter(noise(20, 20, dtype="f4"), 3, mode="nearest")
    assert np.array_equal(np.load(tmp_path / "denoised/a.npy"), expected)
    assert any(tmp_path.rglob("*.nbi")) == has_home
