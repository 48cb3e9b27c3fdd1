"""The one rule for writing: nothing but a run's stated outputs changes."""

import io
import json
import os
import shutil
import stat
import tempfile
from contextlib import chdir, redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pytest
import typer
import zarr
from batch.trees import contents, small_store
from hypothesis import example, given, settings
from hypothesis import strategies as st
from images.native import zarr_folder
from images.pictures import noise

from denoise_cli import UsageError, write_image
from denoise_cli.cli.app import app

MEDIAN = ("-f", "median:window=3")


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
    """Files, stores and links; a call on some; their modes; the inputs of an earlier call."""
    pictures = draw(st.lists(IMAGES | STORES, min_size=1, max_size=5, unique=True))
    others = draw(st.lists(OTHERS, max_size=5, unique=True))
    there = st.sampled_from(pictures)
    links = draw(st.lists(st.tuples(PLACES | OTHERS, there | PLACES, st.booleans()), max_size=2))
    inputs = draw(st.lists(there | there | PLACES, min_size=1, max_size=2))
    output = draw(st.builds(lambda name: ["-o", name], there | PLACES) | st.just(["--in-place"]))
    extra = st.sampled_from(["-r", "--skip-existing", "--to=tif", "--dry-run", "--overwrite"])
    flags = draw(st.lists(extra, max_size=1))
    modes = draw(st.dictionaries(there, st.sampled_from([0o600, 0o640, 0o444, 0o400])))
    earlier = draw(st.lists(there, max_size=2))
    return pictures + others, links, inputs, output + flags, modes, earlier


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


def written_by(inputs, flags):
    """Run the program, and return the real input of each real output."""
    rows = io.StringIO()
    with suppress(UsageError), redirect_stdout(rows):
        call = ["run", *inputs, *flags, *MEDIAN, "--json", "-j", "1"]
        typer.main.get_command(app).main(call, standalone_mode=False)
    done = (row for row in map(json.loads, rows.getvalue().splitlines()) if row["status"] == "done")
    return {Path(row["output"]).resolve(): Path(row["input"]).resolve() for row in done}


def case(names, inputs, output, links=(), modes=None, earlier=()):
    return example((names.split(), links, inputs.split(), ["-o", output], modes or {}, earlier))


@settings(max_examples=250)
@given(runs())
@case("p.zarr p.zarr/q.zarr", "p.zarr/q.zarr", "p.zarr")
@case("p.zarr p.zarr/a.png q.zarr", "q.zarr", "p.zarr")
@case("a.png a.xmp d/b.png", "a.png", "b.png", links=[("b.xmp", "d/b.png", False)])
@case("p.zarr a.png", "p.zarr a.png", "e", links=[("e", "p.zarr", False)])
@case("a.png d/a.png", "a.png", "d")
@case("a.png d/a.png", "a.png", "e", earlier=["d/a.png"])
@case("a.png b.png", "a.png", "b.png", modes={"b.png": 0o444})
@case("a.png b.png", "a.png", "b.png", modes={"a.png": 0o600})
@pytest.mark.filterwarnings("ignore")
def test_only_stated_outputs_of_our_own_change_and_none_leaks(run):
    names, links, inputs, flags, modes, earlier = run
    is_in_place = "--in-place" in flags
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        plant(names, links)
        for path, mode in modes.items():
            Path(path).chmod(mode | 0o700 if path.endswith(".zarr") else mode)
        ours = written_by(earlier, flags[:2]) if earlier and not is_in_place else {}
        before = contents(Path.cwd())
        old_modes = {path: path.lstat().st_mode for path in Path.cwd().rglob("*")}
        written = written_by(inputs, flags)
        after = contents(Path.cwd())
        new_modes = {path: path.stat().st_mode for path in written}
        named = None if is_in_place else Path(flags[1]).resolve()

    for output, source in written.items():
        reading = 0o011 if stat.S_ISDIR(new_modes[output]) else 0o044
        assert not new_modes[output] & ~old_modes[source] & reading
        if output in old_modes and not is_in_place:
            assert old_modes[output] & stat.S_IWUSR
            assert ours.get(output) == source or output == named or "--overwrite" in flags
    changed = {path for path in before if after.get(path) != before[path]}
    for path in changed:
        assert path in after
        store = next((each for each in written if path.is_relative_to(each)), None)
        # In a store that is replaced, only images may change, or what the input has a twin of.
        inside = path.relative_to(store)
        is_image = not inside.parts or inside.name == "zarr.json" or "0" in inside.parts
        assert is_image or any(source / inside in before for source in written.values())
    if not is_in_place:
        touched = changed | (after.keys() - before.keys())
        assert not any(path.is_relative_to(old) for path in touched for old in written.values())
    assert not any(".partial" in str(path) for path in after)
