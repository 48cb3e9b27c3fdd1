"""The flags, JSON fields, filters and keys that each release's manual shows are still there."""

import json
from pathlib import Path

import pytest
from released.record import flags, json_fields, keys

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}


@pytest.mark.parametrize(
    ("part", "read"), [("flags", flags), ("json", json_fields), ("keys", keys)]
)
def test_no_name_is_gone(part, read):
    today = read()
    for release, interface in RELEASES.items():
        for name, released in interface[part].items():
            assert set(released) <= set(today[name]), f"{name} in {release}"
