import csv
import io
import json
import math
import re
from html import escape

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from denoise_cli.common.plain_text import one_line
from denoise_cli.study.tables.escape import for_latex
from denoise_cli.study.tables.formats import as_csv, as_markdown, grid_of, print_rows
from denoise_cli.study.tables.grid import Cell, Grid
from denoise_cli.study.tables.terminal import print_grids

HOSTILE = "<i>x&y_%[red].png"
TEXT = st.text("ab1 <>&_%[]()!*|`~\\#$^{}=+-@;,\"'\n\t\x1bé", min_size=1, max_size=12)


def test_json_is_strict_and_every_row_has_every_key(capsys):
    print_rows([{"a": math.inf, "b": np.float32(0.5)}, {"a": math.nan, "c": True}], "json")
    assert json.loads(capsys.readouterr().out) == [
        {"a": None, "b": 0.5, "c": None},
        {"a": None, "b": None, "c": True},
    ]


def test_csv_defuses_formulas_but_not_negative_numbers():
    assert as_csv([{"a": "=1+1", "b": -2.5, "c": math.nan}]) == "a,b,c\n'=1+1,-2.5,\n"


@given(TEXT)
def test_csv_keeps_any_text_in_one_inert_cell(text):
    _, (cell, number) = csv.reader(io.StringIO(as_csv([{"a": text, "b": 1}])))
    assert not cell.lstrip().startswith(tuple("=+-@"))
    assert cell in (one_line(text), "'" + one_line(text))
    assert number == "1"


@given(TEXT | st.just(HOSTILE))
def test_markdown_renders_any_text_as_itself(text):
    markdown = as_markdown([grid_of([{"a": text, "b": "end"}])])
    page = MarkdownIt().enable(["table", "strikethrough"]).render(markdown)
    expected = escape(one_line(text).strip(), quote=False).replace('"', "&quot;")
    assert re.findall("<td>(.*)</td>", page) == [expected, "end"]


@given(TEXT)
def test_latex_leaves_no_special_character_bare(text):
    escapes = r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[][*]?\}"
    assert not set(re.sub(escapes, "", for_latex(text))) & set("\\&%$#_{}~^<>|[]*\n")


def test_terminal_shows_markup_and_control_codes_as_text(capsys):
    print_rows([{"[bold]name": HOSTILE}, {"[bold]name": "\x1b[2J:smile:"}], "table")
    header, _, *rows = capsys.readouterr().out.splitlines()
    assert [header, *rows] == ["[bold]name", HOSTILE, r"\x1b[2J:smile:"]


def test_small_numbers_keep_their_digits():
    assert grid_of([{"rms": 0.00123456}]).rows[0][0].text == "0.00123"


@pytest.mark.parametrize("width", [40, 80, 200])
def test_a_narrow_terminal_loses_no_figure(width, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    cells = [Cell(f"{1000 + n}.25", number=True, published=f"{2000 + n}.75") for n in range(9)]
    print_grids([Grid(["filter", *"abcdefghi"], [[Cell("a long label " * 4), *cells]])])
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= width
    assert all(cell.text in shown and f"({cell.published})" in shown for cell in cells)
