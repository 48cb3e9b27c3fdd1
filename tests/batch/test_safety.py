"""The one rule for writing: nothing but a run's stated outputs changes."""

import io
import json
import os
import shutil
import tempfile
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pytest
import typer
import zarr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from images.native import zarr_folder
from images.pictures import noise

from denoise_cli import UsageError, write_image
from denoise_cli.cli.app import app

MEDIAN = ("-f", "median:window=3")


def contents(folder):
    """Each file's bytes and each link's target."""
    found = {}
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in folders + files):
            if path.is_symlink():
                found[path] = path.readlink()
            elif path.is_file():
                found[path] = path.read_bytes()
    return found


def small_store(path, seed=0):
    group = zarr.open_group(path, mode="w")
    group.attrs["ome"] = {"multiscales": [{"axes": ["y", "x"], "datasets": [{"path": "0"}]}]}
    group.create_array("0", data=noise(8, 8, seed=seed))


@pytest.fixture
def stores(tmp_path):
    zarr.open_group(tmp_path / "project.zarr", mode="w").create_array("counts", data=np.arange(5))
    small_store(tmp_path / "project.zarr/raw.zarr")
    small_store(tmp_path / "small.zarr", 1)
    write_image(tmp_path / "a.png", noise(8, 8))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("run project.zarr/raw.zarr -o project.zarr", "holds the input"),
        ("run small.zarr -o project.zarr/", "also holds counts"),
        ("run small.zarr -o small.zarr/clean", "inside the input"),
        ("run small.zarr -o small.zarr/0/new/../clean.tif", "inside the input"),
        ("run small.zarr --report small.zarr/check.html", "inside the input"),
        ("run small.zarr -o o.zarr --save-config o.zarr/plan.toml", "overlap"),
        ("run project.zarr project.zarr/raw.zarr --in-place", "overlap"),
        ("degrade small.zarr -o small.zarr/noisy -n gaussian:sigma=1", "inside the input"),
        ("compare small.zarr -o small.zarr", "inside the input"),
    ],
)
def test_a_call_that_would_lose_part_of_a_store_is_refused(cli, tmp_path, stores, call, cause):
    before = contents(tmp_path)
    (error,) = cli(*call.split(), status=2).stderr.splitlines()
    assert cause in error and contents(tmp_path) == before


def test_a_store_is_written_into_a_project_and_replaced_until_it_holds_more(cli, tmp_path, stores):
    zarr_folder(tmp_path / "labelled.zarr", 2)
    for source in ("small.zarr", "labelled.zarr", "labelled.zarr"):
        cli("run", source, "-o", "project.zarr/clean.zarr", *MEDIAN)
    assert all((tmp_path / "project.zarr" / name).is_dir() for name in ("counts", "raw.zarr"))
    (tmp_path / "project.zarr/clean.zarr/labels/notes.txt").write_text("mine")
    done = cli("run", "labelled.zarr", "-o", "project.zarr/clean.zarr", *MEDIAN, status=2)
    assert "notes.txt" in done.stderr


def test_a_finished_store_is_skipped_and_a_killed_one_is_cleared_away(cli, tmp_path, stores):
    call = ("run", "small.zarr", "-o", "o/", "--skip-existing", *MEDIAN)
    assert "1 done" in cli(*call).stderr
    shutil.copytree(tmp_path / "small.zarr", tmp_path / "o/.denoise-0123.partial")
    assert "1 skipped" in cli(*call).stderr
    assert [path.name for path in (tmp_path / "o").iterdir()] == ["small.zarr"]


def test_a_partial_file_that_is_the_input_stays(cli, tmp_path, stores):
    (tmp_path / "a.png").rename(rescued := tmp_path / ".denoise-0123.partial")
    cli("run", rescued.name, "-o", "rescued.png", "-f", "none")
    assert rescued.exists()


@pytest.mark.parametrize(
    ("call", "ours", "theirs"),
    [("a.png -o b.tif", "a.prj", "b.prj"), ("a.png -o raws", "a.xmp", "raws/a.xmp")],
)
def test_another_files_sidecar_survives_with_a_warning(cli, tmp_path, stores, call, ours, theirs):
    (tmp_path / "raws").mkdir()
    (tmp_path / ours).write_text("ours")
    (tmp_path / theirs).write_text("theirs")
    for _ in range(2):
        done = cli("run", *call.split(), "-f", "none")
        assert f"{ours} was not copied" in done.stderr
        assert (tmp_path / theirs).read_text() == "theirs"
    (tmp_path / theirs).unlink()
    for _ in range(2):
        assert "warning" not in cli("run", *call.split(), "-f", "none").stderr
        assert (tmp_path / theirs).read_text() == "ours"


FOLDERS = st.sampled_from(["", "", "d/", "p.zarr/", "d/p.zarr/"])
IMAGES = st.builds(str.__add__, FOLDERS, st.sampled_from(["a.png", "b.png", "a.tif"]))
STORES = st.builds(str.__add__, FOLDERS, st.sampled_from(["p.zarr", "q.zarr"]))
OTHERS = st.builds(
    str.__add__, FOLDERS, st.sampled_from(["a.xmp", "b.xmp", "a.prj", "a.png.xmp", "r.html"])
)
PLACES = st.one_of(IMAGES, STORES, st.sampled_from([".", "d", "d/", "p.zarr/", "d/../d", "e"]))


@st.composite
def runs(draw):
    """A tree of files, stores and links, and a call on some of them."""
    pictures = draw(st.lists(IMAGES | STORES, min_size=1, max_size=5, unique=True))
    others = draw(st.lists(OTHERS, max_size=5, unique=True))
    there = st.sampled_from(pictures)
    links = draw(st.lists(st.tuples(PLACES | OTHERS, there | PLACES, st.booleans()), max_size=2))
    inputs = draw(st.lists(there | there | PLACES, min_size=1, max_size=2))
    output = draw(st.builds(lambda name: ["-o", name], there | PLACES) | st.just(["--in-place"]))
    extra = st.sampled_from([["-r"], ["--skip-existing"], ["--to", "tif"], ["--dry-run"]])
    flags = [word for flag in draw(st.lists(extra, max_size=1)) for word in flag]
    return pictures + others, links, inputs, output + flags


def plant(names, links):
    for seed, path in enumerate(sorted(map(Path, names), key=lambda path: len(path.parts))):
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".zarr":
            small_store(path, seed)
        elif path.suffix in (".png", ".tif"):
            write_image(path, noise(8, 8, seed=seed))
        else:
            path.write_text(str(path))
    for name, target, is_hard in links:
        if ".zarr/" not in name:  # A store is copied with what its links lead to.
            with suppress(OSError):
                (os.link if is_hard else os.symlink)(Path(target).absolute(), name)


@settings(max_examples=250)
@given(runs())
@example((["p.zarr", "p.zarr/q.zarr"], [], ["p.zarr/q.zarr"], ["-o", "p.zarr"]))
@example((["p.zarr", "p.zarr/a.png", "q.zarr"], [], ["q.zarr"], ["-o", "p.zarr"]))
@example((["a.png", "a.xmp", "d/b.png"], [("b.xmp", "d/b.png", False)], ["a.png"], ["-o", "b.png"]))
@example((["p.zarr", "a.png"], [("e", "p.zarr", False)], ["p.zarr", "a.png"], ["-o", "e"]))
@pytest.mark.filterwarnings("ignore")
def test_everything_but_the_stated_outputs_keeps_its_bytes(run):
    names, links, inputs, flags = run
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        plant(names, links)
        before, rows = contents(Path.cwd()), io.StringIO()
        with suppress(UsageError), redirect_stdout(rows):
            call = ["run", *inputs, *flags, *MEDIAN, "--json", "-j", "1"]
            typer.main.get_command(app).main(call, standalone_mode=False)
        after = contents(Path.cwd())
        done = [
            row for row in map(json.loads, rows.getvalue().splitlines()) if row["status"] == "done"
        ]
        read, written = ({Path(row[key]).resolve() for row in done} for key in ("input", "output"))

    changed = {path for path in before if after.get(path) != before[path]}
    for path in changed:
        assert path in after
        store = next((each for each in written if path.is_relative_to(each)), None)
        # In a store that is replaced, only images may change, or what the input has a twin of.
        inside = path.relative_to(store)
        is_image = not inside.parts or inside.name == "zarr.json" or "0" in inside.parts
        assert is_image or any(source / inside in before for source in read)
    if "--in-place" not in flags:
        touched = changed | (after.keys() - before.keys())
        assert not any(path.is_relative_to(source) for path in touched for source in read)
    assert not any(".partial" in str(path) for path in after)
