"""A config is read as its editor saved it, or refused with the fix."""

import pytest

from denoise_cli import UsageError
from denoise_cli.pipeline.config_file import read_config

TEXT = '# Notes\ntitle = "médiane"\nseed = 3\n'
MARK = "\ufeff"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"), [("", "utf-8"), (MARK, "utf-8"), (MARK, "utf-16-le"), (MARK, "utf-16-be")]
)
def test_utf8_and_marked_utf16_with_any_line_endings(tmp_path, mark, encoding, newline):
    (path := tmp_path / "a.toml").write_text(mark + TEXT, encoding, newline=newline)
    assert read_config(path) == {"title": "médiane", "seed": 3}


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode("cp1252"),
        "seed = 3".encode("utf-16-le"),
        TEXT.encode("utf-16")[:-1],
        TEXT.encode("utf-32"),
    ],
    ids=["Windows-1252", "UTF-16 with no mark", "UTF-16 cut short", "UTF-32"],
)
def test_other_bytes_are_refused_with_the_fix(tmp_path, raw):
    (path := tmp_path / "a.toml").write_bytes(raw)
    with pytest.raises(UsageError, match=r"a\.toml: not UTF-8 text.*; save it as UTF-8$"):
        read_config(path)


@pytest.mark.parametrize("number", ["9" * 400, "9" * 5000], ids=["for a float", "for Python"])
def test_a_number_that_is_too_long_is_refused(tmp_path, number):
    (path := tmp_path / "a.toml").write_text(f"[[step]]\nwindow = [{number}]")
    with pytest.raises(UsageError, match="too long; shorten it"):
        read_config(path)
