"""What each release offered still works: signatures, flags, JSON fields, filters and their keys."""

import json
from pathlib import Path

import pytest
from released.record import flags, json_fields, keys, python_interface

from denoise_cli import Metadata

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
EACH_RELEASE = pytest.mark.parametrize("release", sorted(RELEASES))


def positional(parameters):
    return [each for each in parameters if not each.startswith("*")]


@pytest.mark.parametrize(
    ("part", "read"), [("flags", flags), ("json", json_fields), ("keys", keys)]
)
def test_no_name_is_gone(part, read):
    today = read()
    for release, interface in RELEASES.items():
        for name, released in interface[part].items():
            assert set(released) <= set(today[name]), f"{name} in {release}"


@EACH_RELEASE
def test_released_calls_still_bind(release):
    today = python_interface()
    for name, released in RELEASES[release]["python"].items():
        by_name = [{each.lstrip("*") for each in listed} for listed in (released, today[name])]
        assert by_name[0] <= by_name[1], name
        assert all("=" in added for added in by_name[1] - by_name[0]), name
        if name != "Metadata":  # The releases disagree on its order; the last test has both.
            assert today[name][: len(positional(released))] == positional(released), name


def test_new_arguments_are_keyword_only():
    for name, parameters in python_interface().items():
        released = [each["python"][name] for each in RELEASES.values() if name in each["python"]]
        if released:
            assert positional(parameters) in map(positional, released), name


@EACH_RELEASE
def test_metadata_takes_each_releases_order(release):
    values = {"format": "png", "icc": b"i", "exif": b"e", "xmp": b"x", "dpi": (1, 2)}
    values |= {"comments": (b"c",), "blocks": (), "lost": ("l",), "warnings": ("w",)}
    values |= {"lossy": True, "storage": "s"}
    order = [each.partition("=")[0] for each in RELEASES[release]["python"]["Metadata"]]
    for count in range(len(order) + 1):
        given = {key: values[key] for key in order[:count]}
        assert Metadata(*given.values()) == Metadata(**given)
