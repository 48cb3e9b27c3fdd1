"""Only our own results are replaced, and none is more readable than its input."""

import json
import os
import shutil
import stat
import sys

import numpy as np
import pytest
from batch.trees import contents, small_store
from images.pictures import noise

from denoise_cli import ImageError, read_image, write_image
from denoise_cli.batch import receipts
from denoise_cli.images.access import Access
from denoise_cli.images.atomic import replacing, replacing_folder

MEDIAN = ("-f", "median:window=3")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no permission bits")


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def days(tmp_path):
    for seed, day in enumerate(["monday", "tuesday"]):
        write_image(tmp_path / day / "a.png", noise(16, 16, seed=seed))
        small_store(tmp_path / day / "a.zarr", seed)
    write_image(tmp_path / "monday/b.png", noise(16, 16))


@pytest.mark.parametrize("rehearsal", [[], ["--dry-run"]])
def test_another_picture_of_that_name_survives(cli, tmp_path, days, rehearsal):
    before = contents(tmp_path / "tuesday")
    done = cli("run", "monday", "-o", "tuesday", "--json", *MEDIAN, *rehearsal, status=1)
    rows = {row["output"]: row["error"] for row in map(json.loads, done.stdout.splitlines())}
    assert rows.pop("tuesday/b.png") is None
    assert ["--overwrite" in error for error in rows.values()] == [True, True]
    assert before.items() <= contents(tmp_path / "tuesday").items()


def test_a_result_is_replaced_only_from_its_own_input(cli, tmp_path, days):
    cli("run", "monday", *MEDIAN)
    mondays = contents(tmp_path / "denoised")
    assert "2 failed" in cli("run", "tuesday", *MEDIAN, status=1).stderr
    assert contents(tmp_path / "denoised") == mondays

    write_image(tmp_path / "monday/a.png", edited := noise(16, 16, seed=9))
    cli("run", tmp_path / "monday", "-f", "none", "--keep-dates")
    assert np.array_equal(read_image(tmp_path / "denoised/a.png").pixels, edited)

    cli("run", "tuesday", "-f", "none", "--overwrite")
    assert (tmp_path / "denoised/a.png").read_bytes() == (tmp_path / "tuesday/a.png").read_bytes()
    assert "2 failed" in cli("run", "monday", *MEDIAN, status=1).stderr


def test_results_stay_ours_in_a_moved_project_until_they_are_edited(cli, tmp_path, days):
    (tmp_path / "old").mkdir()
    (tmp_path / "monday").rename(tmp_path / "old/monday")
    cli("run", "monday", *MEDIAN, cwd=tmp_path / "old")
    project = (tmp_path / "old").rename(tmp_path / "new")
    shutil.copyfile(tmp_path / "tuesday/a.png", project / "denoised/b.png")
    done = cli("run", "monday", *MEDIAN, cwd=project, status=1)
    assert "2 done, 1 failed" in done.stderr and "b.png: exists" in done.stderr


def test_standard_input_is_known_by_its_content(cli, tmp_path, days):
    for day, status in [("monday", 0), ("monday", 0), ("tuesday", 1)]:
        picture = (tmp_path / day / "a.png").read_bytes()
        cli("run", "-", *MEDIAN, input=picture, text=False, status=status)


def test_a_named_file_is_replaced_unless_it_is_write_protected(cli, tmp_path, days):
    theirs = tmp_path / "tuesday/a.png"
    cli("run", "monday/a.png", "-o", theirs, "-f", "none")
    assert theirs.read_bytes() == (tmp_path / "monday/a.png").read_bytes()
    theirs.chmod(0o444)
    (page := tmp_path / "r.html").touch(0o444)
    for flags, status in [
        (["-o", theirs], 1),
        (["-o", "tuesday", "--overwrite"], 1),
        (["--report", page], 2),
    ]:
        done = cli("run", "monday/a.png", *MEDIAN, *flags, status=status)
        assert "write-protected" in done.stderr
    with pytest.raises(ImageError, match="write-protected"):
        write_image(theirs, noise(4, 4))
    assert theirs.read_bytes() == (tmp_path / "monday/a.png").read_bytes()


def write_claimed(path, origin, content):
    claim = receipts.Claim(path, [origin])
    claim.check()
    with replacing(path, finish=claim.sign) as stream:
        stream.write(content)


def test_a_disk_with_no_extended_attributes_gets_a_hidden_folder(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError

    monkeypatch.setattr(os, "setxattr", unsupported, raising=False)
    write_claimed(path := tmp_path / "a.png", "monday", b"first")
    assert {each.name for each in tmp_path.iterdir()} == {"a.png", receipts.FOLDER}
    with pytest.raises(ImageError, match="--overwrite"):
        write_claimed(path, "tuesday", b"other")
    write_claimed(path, "monday", b"second")
    path.write_bytes(b"first")  # As after a kill between the receipt and the renaming.
    write_claimed(path, "monday", b"third")
    assert path.read_bytes() == b"third"


def test_a_file_that_appears_during_the_work_survives(tmp_path):
    claim = receipts.Claim(path := tmp_path / "a.png", ["monday"])
    claim.check()
    with pytest.raises(ImageError, match="--overwrite"), replacing(path, finish=claim.sign):
        write_claimed(path, "tuesday", b"theirs")
    assert path.read_bytes() == b"theirs" and not list(tmp_path.glob("*.partial"))


def test_compare_keeps_a_table_that_is_not_its_own(cli, tmp_path, days):
    call = ("compare", "monday/a.png", *MEDIAN, "-o", "study")
    (tmp_path / "study").mkdir()
    (table := tmp_path / "study/results.csv").write_text("mine")
    assert "--overwrite" in cli(*call, status=2).stderr and table.read_text() == "mine"
    (tmp_path / "monday/a.png").chmod(0o600)
    cli(*call, "--overwrite")
    cli(*call, "-n", "gaussian:sigma=3")
    if sys.platform != "win32":
        written = [
            path for path in contents(tmp_path / "study") if receipts.FOLDER not in str(path)
        ]
        assert {mode_of(path) for path in written} == {0o600}


@posix_only
def test_all_that_is_made_from_a_private_file_is_private(cli, tmp_path, days):
    (tmp_path / "monday/a.xmp").write_text("mine")
    cli("run", "monday", *MEDIAN, umask=0o022)
    assert mode_of(tmp_path / "denoised/a.png") == 0o644
    (tmp_path / "denoised/a.xmp").unlink()
    (tmp_path / "monday/a.png").chmod(0o400)
    (tmp_path / "monday/a.zarr").chmod(0o750)
    cli("run", "monday", *MEDIAN, "--report", "r.html", umask=0o022)
    cli("run", "monday/a.png", *MEDIAN, "--save-config", "s.toml", umask=0o022)
    cli("estimate", "monday/a.png", "--map", "m.tif", umask=0o022)
    with (tmp_path / "monday/a.png").open("rb") as redirected:
        cli("run", "-", *MEDIAN, stdin=redirected, umask=0o022)
    private = [
        "denoised/a.png",
        "denoised/a.xmp",
        "denoised/stdin.png",
        "r.html",
        "s.toml",
        "m.tif",
    ]
    assert {mode_of(tmp_path / name) for name in private} == {0o600}
    assert [mode_of(tmp_path / "denoised" / name) for name in ("b.png", "a.zarr")] == [0o644, 0o750]


@posix_only
def test_a_private_folder_or_neighbour_makes_a_result_private(cli, tmp_path):
    for name in ("open/1", "open/2", "shut/deep/a", "a"):
        write_image(path := tmp_path / f"in/{name}.png", noise(16, 16))
        path.chmod(0o600 if name == "open/1" else 0o644)
    (tmp_path / "in/shut").chmod(0o700)
    cli("run", "in", "-r", "--sequence", *MEDIAN, umask=0o022)
    modes = [mode_of(tmp_path / f"denoised/{name}.png") for name in ("open/2", "shut/deep/a", "a")]
    assert modes == [0o600, 0o600, 0o644]


@posix_only
def test_a_partial_output_is_private_from_the_start(tmp_path):
    (old := tmp_path / "old").touch()
    old.chmod(0o666)
    private = Access(0o700)
    with replacing(old, private), replacing(tmp_path / "new", private):
        with replacing_folder(tmp_path / "store", private):
            assert [mode_of(path) & 0o077 for path in tmp_path.glob("*.partial")] == [0, 0, 0]
        assert mode_of(tmp_path / "store") == 0o700


@posix_only
def test_a_groups_right_does_not_pass_to_another_group(tmp_path, monkeypatch):
    def refused(*_):
        raise PermissionError

    theirs = Access(0o770, tmp_path.stat().st_gid + 1)
    assert Access.common_to([theirs, Access(0o770, theirs.group + 1)]) == Access(0o700)
    monkeypatch.setattr(os, "chown", refused)
    with replacing(tmp_path / "a", theirs):
        pass
    assert mode_of(tmp_path / "a") == 0o600
