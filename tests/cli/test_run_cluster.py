"""`--scheduler`, against real Dask processes that these tests start on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from images.pictures import noise

pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.fixture
def cluster(tmp_path_factory):
    """The address, the scheduler and two workers, whose folder is not the client's."""
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        file = folder / "scheduler.json"
        scheduler = stack.enter_context(
            dask(folder, "scheduler", "--port=0", "--scheduler-file", file)
        )
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        worker = ("worker", address, "--nthreads=1", "--no-nanny")
        yield address, scheduler, [stack.enter_context(dask(folder, *worker)) for _ in range(2)]


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def comparable(done):
    rows = [json.loads(line) | {"seconds": 0, "output": 0} for line in done.stdout.splitlines()]
    return sorted(rows, key=lambda row: row["input"])


@contextmanager
def long_batch(folder, address):
    for index in range(10):
        np.save(folder / f"{index}.npy", noise(1500, 16, 16, seed=index))
    command = [sys.executable, "-m", "denoise_cli", "run", ".", "-f", "none", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--scheduler", address], cwd=folder, **pipes) as child:
        try:
            yield child
        finally:
            child.kill()


def test_a_cluster_gives_the_same_outputs_and_status(cli, tmp_path, cluster):
    for index in range(4):
        np.save(tmp_path / f"{index}.npy", noise(40, 40, seed=index))
    (tmp_path / "bad.png").write_bytes(b"not a picture")
    for command in (["run", "-f", "lee"], ["degrade", "-n", "gaussian:sigma=5"]):
        call = (*command, ".", "--json", "-o")
        local = cli(*call, "local", status=1)
        remote = cli(*call, "remote", "--scheduler", cluster[0], status=1, timeout=120)
        assert comparable(remote) == comparable(local)
        assert files(tmp_path / "remote") == files(tmp_path / "local")


def test_a_worker_killed_mid_batch_loses_nothing(tmp_path, cluster):
    address, _, workers = cluster
    with long_batch(tmp_path, address) as child:
        while len(list(tmp_path.glob("denoised/.*.partial"))) < 2:  # Both are writing.
            assert child.poll() is None
            time.sleep(0.001)
        workers[0].kill()
        stdout, stderr = child.communicate(timeout=120)
    assert child.returncode == 0, stderr
    assert [json.loads(line)["status"] for line in stdout.splitlines()] == ["done"] * 10
    for index in range(10):
        assert np.array_equal(
            np.load(tmp_path / f"denoised/{index}.npy"), noise(1500, 16, 16, seed=index)
        )


def test_a_lost_scheduler_fails_the_remaining_files(tmp_path, cluster):
    address, scheduler, _ = cluster
    with long_batch(tmp_path, address) as child:
        child.stdout.readline()
        scheduler.kill()
        _, stderr = child.communicate(timeout=120)
    assert child.returncode == 1
    assert "--skip-existing" in stderr and "Traceback" not in stderr


def test_a_scheduler_that_is_not_there(cli, tmp_path):
    np.save(tmp_path / "a.npy", noise(9, 9))
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        done = cli("run", "a.npy", "-f", "none", "--scheduler", address, status=2)
    (line,) = done.stderr.splitlines()
    assert address in line and not (tmp_path / "denoised").exists()


def test_a_long_stack_and_a_sequence_are_shared_out_with_the_same_result(cli, tmp_path, cluster):
    stack = noise(1, 32, 32, top=150) + noise(20, 32, 32, top=40)
    np.save(tmp_path / "long.npy", stack)
    (tmp_path / "in").mkdir()
    for number, plane in enumerate(stack[:4]):
        np.save(tmp_path / f"in/{number}.npy", plane)
    for call in (("long.npy", "--effort", "fast"), ("in", "--sequence", "-f", "mean:depth=3")):
        cli("run", *call, "-o", "local")
        cli("run", *call, "-o", "shared", "--scheduler", cluster[0])
    assert files(tmp_path / "shared") == files(tmp_path / "local")


@pytest.mark.parametrize("on_cluster", [False, True])
def test_after_sigterm_every_replaced_file_has_its_line(tmp_path, request, on_cluster):
    for index in range(300):
        np.save(tmp_path / f"{index}.npy", noise(200, 200))
    before = files(tmp_path)
    command = [
        sys.executable,
        "-m",
        "denoise_cli",
        "run",
        ".",
        "-f",
        "mean",
        "--in-place",
        "--json",
        "-j4",
    ]
    command += ["--scheduler", request.getfixturevalue("cluster")[0]] if on_cluster else []
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as child:
        lines = [child.stdout.readline()]
        child.terminate()
        lines += child.stdout.readlines()
    assert child.returncode == 130
    replaced = {name for name, content in files(tmp_path).items() if content != before.get(name)}
    assert {json.loads(line)["input"] for line in lines} == replaced < before.keys()
