"""Which files an INPUT stands for."""

import os

import pytest

from denoise_cli.batch import find_sources
from denoise_cli.errors import UsageError


@pytest.fixture
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def make(*names, content=b""):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content)

    return make


def names(*inputs, **settings):
    found = find_sources(inputs, **settings)
    assert found.problems == []
    return [source.name for source in found.sources]


def test_a_scan_skips_hidden_files_other_files_and_its_own_output(tree, tmp_path):
    tree("in/a.PNG", "in/._a.png", "in/.git/b.png", "in/notes.txt", "in/sub/c.Tiff", "in/out/a.PNG")
    tree("in/raw.NEF", "in/frame", "in/frame.001", content=b"II*\0")
    tree("in/README", content=b"Read me")
    os.mkfifo("in/pipe.png")
    assert names("in") == ["a.PNG", "frame", "frame.001", "raw.NEF"]
    found = names("in", recursive=True, skip=tmp_path / "in/out")
    assert found == ["a.PNG", "frame", "frame.001", "raw.NEF", "sub/c.Tiff"]
    assert names("in/**/*.PNG", skip=tmp_path / "in/out") == ["a.PNG"]


def test_link_loops_end_and_other_links_are_followed(tree, tmp_path):
    tree("in/x/a.png", "in/y/b.png", "elsewhere/c.png", "beside.png")
    links = {"in/x/self": ".", "in/up": "..", "in/x/y": "../y", "in/y/x": "../x", "in/knot": "knot"}
    for link, target in {**links, "in/z": "../elsewhere"}.items():
        (tmp_path / link).symlink_to(target)
    expected = ["x/a.png", "x/y/b.png", "y/b.png", "y/x/a.png", "z/c.png"]
    assert names("in", recursive=True) == names("in/**/*.png") == expected


def test_a_name_that_exists_is_literal(tree):
    tree("a[1].png", "a1.png", "set [2]/b.png", "%d *.png", "%d x.png", "-")
    assert names("a[1].png", "%d *.png", "set [2]/*.png") == ["a[1].png", "%d *.png", "b.png"]
    assert names("a[0-9].png") == ["a1.png"]
    assert find_sources(["./-"]).sources[0].data is None


def test_a_glob_names_files_from_its_first_wildcard(tree, tmp_path):
    tree("in/day1/a.png", "in/day2/a.png", "in/day2/.b.png", "in/day2/c.txt")
    assert names(f"{tmp_path}/in/*/*") == names("in/day?") == ["day1/a.png", "day2/a.png"]


def test_inputs_that_give_nothing_are_problems(tree):
    tree("in/sub/a.png")
    (glob, _), (folder, message) = find_sources(["*.jpg", "in"]).problems
    assert (glob, folder) == ("*.jpg", "in") and "-r" in message
    with pytest.raises(UsageError, match="empty"):
        find_sources([""])
