"""`denoise run`: its filters, inputs, outputs and messages."""

import contextlib
import io
import json
import os
import subprocess
import sys

import numpy as np
import PIL.Image
import pytest
import tifffile
from images.pictures import noise
from scipy.ndimage import median_filter

PIXELS = noise(20, 24)


@pytest.fixture(autouse=True)
def pictures(tmp_path):
    for name in ("a.png", "in/a.png", "in/b.bmp", "in/sub/c.tif"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        PIL.Image.fromarray(PIXELS).save(tmp_path / name)


def files(folder):
    found = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def rows(done):
    return sorted(map(json.loads, done.stdout.splitlines()), key=lambda row: row["input"])


def test_with_no_flags_it_removes_noise(cli, tmp_path):
    clean = np.tile(np.repeat([60.0, 180.0], 48), (96, 1))
    noisy = np.random.default_rng(0).normal(clean, 12).round().astype(np.uint8)
    PIL.Image.fromarray(noisy).save(tmp_path / "a.png")
    done = cli("run", "a.png")
    assert np.std(np.array(PIL.Image.open(tmp_path / "denoised/a.png")) - clean) < 4
    assert done.stdout == "" and "1 done" in done.stderr and "\x1b" not in done.stderr


def test_filters_apply_in_order_and_json_says_how(cli, tmp_path):
    chain = ("-f", "median:window=3", "-f", "median:window=5")
    (row,) = rows(cli("run", "a.png", "-o", "new/b.npy", *chain, "--sigma", 5, "--json"))
    expected = median_filter(median_filter(PIXELS, 3, mode="nearest"), 5, mode="nearest")
    assert np.array_equal(np.load(tmp_path / "new/b.npy"), expected)
    assert [(step["filter"], step["window"]) for step in row["steps"]] == [
        ("median", 3),
        ("median", 5),
    ]
    assert row["seconds"] > 0 and row["error"] is None and row["noise"] == "gaussian:sigma=5"
    assert (row["input"], row["output"], row["status"]) == ("a.png", "new/b.npy", "done")


def test_flags_override_a_config(cli, tmp_path):
    config = 'noise = "gaussian:sigma=3"\n[[step]]\nfilter = "median"\npasses = 2\n'
    (tmp_path / "my.toml").write_text(config)
    (row,) = rows(cli("run", "a.png", "-c", "my.toml", "-n", "poisson:gain=2", "--json"))
    assert (row["noise"], row["steps"][0]["passes"]) == ("poisson:gain=2", 2)
    (row,) = rows(cli("run", "a.png", "-c", "my.toml", "-f", "none", "--json"))
    assert (row["noise"], row["steps"][0]["filter"]) == ("gaussian:sigma=3", "none")


def test_a_stack_gets_one_noise_for_each_channel_whatever_the_jobs(cli, tmp_path):
    sigmas = np.array([2, 20])[:, None, None]
    stack = np.random.default_rng(0).normal(500, sigmas, (3, 2, 64, 64)).astype(np.float32)
    tifffile.imwrite(tmp_path / "s.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    for jobs in "12":
        (row,) = rows(cli("run", "s.tif", "in", "-f", "lee", "-j", jobs, "-o", jobs, "--json"))[-1:]
    assert files(tmp_path / "1") == files(tmp_path / "2")
    first, second = row["channels"]
    assert row["planes"] == 6 and row["noise"] == first["noise"] != second["noise"]


def test_the_output_mirrors_the_tree_and_is_not_scanned(cli, tmp_path):
    for _ in range(2):
        cli("run", "in", "-r", "-f", "none", "-o", "in/clean", "--to", "TIFF", "--dtype", "uint16")
    assert set(files(tmp_path / "in/clean")) == {"a.tiff", "b.tiff", "sub/c.tiff"}
    assert np.array_equal(tifffile.imread(tmp_path / "in/clean/b.tiff"), PIXELS * np.uint16(257))


def test_several_inputs_make_any_output_a_folder(cli, tmp_path):
    assert "taken as a folder" in cli("run", "in", "-f", "none", "-o", "b.png").stderr
    assert set(files(tmp_path / "b.png")) == {"a.png", "b.bmp"}


def test_bad_inputs_are_reported_and_the_rest_go_on(cli, tmp_path):
    (tmp_path / "in/bad.png").write_bytes((tmp_path / "a.png").read_bytes()[:99])
    done = cli("run", "in", "gone.png", "*.jpg", "-f", "none", "--json", status=1)
    statuses = {row["input"]: row["status"] for row in rows(done)}
    failed = ["*.jpg", "gone.png", "in/bad.png"]
    assert statuses == dict.fromkeys(failed, "failed") | {"in/a.png": "done", "in/b.bmp": "done"}
    *errors, summary = done.stderr.splitlines()
    assert sorted(line.split(": ")[1] for line in errors) == failed
    assert summary.startswith("2 done, 3 failed")
    assert set(files(tmp_path / "denoised")) == {"a.png", "b.bmp"}


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("a.png -f medain", "'median'"),
        ("a.png -f median:windw=3", "'window'"),
        ("a.png -f median:window=100001", "window"),
        ("a.png -f median:passes=100000", "passes"),
        ("a.png -f " + "+".join(["mean"] * 99), "steps"),
        ("a.png -f mean --effort fast", "--effort"),
        ("a.png -c nothing.toml", "nothing.toml"),
        ("a.png --sigma -1", "sigma"),
        ("a.png --sigma nan", "sigma"),
        ("a.png --sigma 1 -n poisson:gain=1", "--sigma"),
        ("a.png --to pgn", "--to"),
        ("a.png -o b.png --to tif", "disagree"),
        ("a.png -o b.heic", "b.heic"),
        ("a.png -o a.png/sub", "not a folder"),
        ("a.png --memory lots", "--memory"),
        ("a.png --max-pixels nan", "--max-pixels"),
        ("a.png -o - --json", "--json"),
        ("a.png --in-place -o out", "--in-place"),
        ("a.png --in-place --skip-existing", "--skip-existing"),
        ("a.png --in-place --report r.html", "--report"),
        ("a.png --report a.png", "--report"),
        ("in -o -", "one image"),
        ("in -o a.png", "not a folder"),
        ("a.png in", "both be written"),
        ("a.png -o a.png", "--in-place"),
        ("a.png -o new/../a.png", "--in-place"),
        ("in -o ./in/", "--in-place"),
        ("in -o linked", "--in-place"),
        ("a.png -o soft.png", "--in-place"),
        ("a.png -o hard.png", "--in-place"),
    ],
)
def test_a_wrong_call_exits_2_before_anything_is_written(cli, tmp_path, arguments, named):
    (tmp_path / "linked").symlink_to("in")
    (tmp_path / "soft.png").symlink_to("a.png")
    (tmp_path / "hard.png").hardlink_to(tmp_path / "a.png")
    before = files(tmp_path), set(tmp_path.iterdir())
    (line,) = cli("run", *arguments.split(), status=2).stderr.splitlines()
    assert named in line
    assert (files(tmp_path), set(tmp_path.iterdir())) == before


def test_odd_names_are_literal(cli, tmp_path):
    names = [
        "a b.png",
        "[1].png",
        "%d%s.png",
        "画像 é.png",
        "<i>x&y_%[red].png",
        "n" * 251 + ".png",
    ]
    names += ["two\nlines.png", os.fsdecode(b"\xff.png")]
    for name in names:
        (tmp_path / name).write_bytes((tmp_path / "a.png").read_bytes())
    done = cli("run", *names, names[0], "-f", "none", "--json")
    assert (
        [row["input"] for row in rows(done)]
        == sorted(names)
        == sorted(files(tmp_path / "denoised"))
    )
    assert len(cli("run", *names, "--dry-run").stdout.splitlines()) == len(names)


def test_pipes(cli, tmp_path):
    tiff = (tmp_path / "in/sub/c.tif").read_bytes()
    done = cli("run", "-", "-o", "-", "--to", "png", "-f", "none", input=tiff, text=False)
    result = PIL.Image.open(io.BytesIO(done.stdout))
    assert result.format == "PNG" and np.array_equal(result, PIXELS)
    cli("run", "-", "-f", "none", input=tiff, text=False)
    assert np.array_equal(tifffile.imread(tmp_path / "denoised/stdin.tif"), PIXELS)
    assert not cli(
        "run", "-", "-o", "-", "-f", "none", input=tiff[:200], text=False, status=1
    ).stdout
    with (tmp_path / "a.png").open("rb") as same:
        cli("run", "-", "-o", "a.png", stdin=same, status=2)


@pytest.mark.parametrize("arguments", [["--json"], ["-o", "-"]])
def test_a_closed_pipe_ends_it_quietly(tmp_path, arguments):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "denoise_cli", "run", "a.png", "-f", "none", *arguments]
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_dry_run_writes_nothing(cli, tmp_path):
    done = cli("run", "in", "--dry-run", "--to", "jpg")
    assert done.stdout == "in/a.png -> denoised/a.jpg\nin/b.bmp -> denoised/b.jpg\n"
    assert not (tmp_path / "denoised").exists()


def test_outputs_are_replaced_unless_they_are_skipped(cli, tmp_path):
    (old := tmp_path / "old.png").write_bytes(b"old")
    assert "1 skipped" in cli("run", "a.png", "-o", old, "--skip-existing").stderr
    assert old.read_bytes() == b"old"
    assert cli("run", "a.png", "-o", old, "-f", "none", "--quiet").stderr == ""
    assert np.array_equal(PIL.Image.open(old), PIXELS)


def test_the_report(cli, tmp_path):
    cli("run", "in", "-f", "median", "--report", "pages/check.html")
    page = (tmp_path / "pages/check.html").read_text()
    assert "a.png" in page and "b.bmp" in page


def test_a_terminal_gets_a_bar_and_names_stay_text(tmp_path):
    pty = pytest.importorskip("pty")
    name = "<i>x&y_%[red]:smile:.png"
    (tmp_path / name).write_bytes(b"not a picture")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "denoise_cli", "run", name, "in", "-f", "none", "--json"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=theirs, stdout=subprocess.PIPE, env=environment
    ) as child:
        os.close(theirs)
        screen = b""
        with contextlib.suppress(OSError):
            while more := os.read(ours, 4096):
                screen += more
        assert len(child.stdout.readlines()) == 3
    os.close(ours)
    assert b"Denoising" in screen and b"3/3" in screen and name.encode() in screen


def test_sidecars_follow_their_image(cli, tmp_path):
    for name in ("a.pgw", "a.prj", "a.png.aux.xml", "a.XMP", "other.xmp"):
        (tmp_path / name).write_text(name)
    cli("run", "a.png", "-o", "new/b.tif", "-f", "none")
    found = files(tmp_path / "new")
    del found["b.tif"]
    assert found == {
        "b.tfw": b"a.pgw",
        "b.prj": b"a.prj",
        "b.tif.aux.xml": b"a.png.aux.xml",
        "b.XMP": b"a.XMP",
    }


def test_dates_are_new_unless_they_are_to_be_kept(cli, tmp_path):
    os.utime(tmp_path / "a.png", (1e9, 1e9))
    cli("run", "a.png", "-o", "new.png", "-f", "none")
    cli("run", "a.png", "-o", "old.png", "-f", "none", "--keep-dates")
    cli("run", "a.png", "--in-place", "-f", "none", "--keep-dates")
    is_old = [(tmp_path / f"{name}.png").stat().st_mtime == 1e9 for name in ("new", "old", "a")]
    assert is_old == [False, True, True]


@pytest.mark.parametrize(
    ("command", "closed", "status"),
    [
        ("run a.png -f none", ">&-", 0),
        ("run a.png -f none", "2>&- <&-", 0),
        ("run a.png -f none", "2>/dev/full", 0),
        ("run missing.png", ">&- 2>&-", 1),
        ("run --wrong", "2>&-", 2),
        ("run a.png -f none -o -", ">&-", 141),
        ("estimate a.png", ">&-", 141),
    ],
)
def test_closed_standard_streams(tmp_path, command, closed, status):
    line = f"'{sys.executable}' -m denoise_cli {command} {closed}"
    done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stderr + done.stdout


def test_a_name_cannot_turn_the_terminals_text_round(cli):
    assert "a\\u202egnp.exe" in cli("run", "a\u202egnp.exe", status=1).stderr
