"""Users' own filters, through the real program."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scenes import sample
from scipy import ndimage

from denoise_cli import degrade, read_image, write_image

MINE = '''
from typing import Literal
from scipy.ndimage import median_filter

def my_median(image, window: int = 3):
    """The median, as SciPy has it."""
    return median_filter(image, window, mode="nearest")

def show_sd(image, noise):
    return noise.sd(image) + 0 * image

def shift(image, by: float, way: Literal["up", "down"] = "up"):
    return image + _sign(way) * by

def _sign(way):
    return 1 if way == "up" else -1
'''


@pytest.fixture(autouse=True)
def noisy(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    pixels = degrade(sample()[40:88, 90:150], "gaussian:sigma=9")
    write_image(tmp_path / "a.png", pixels)
    return pixels


@pytest.fixture
def result(cli, tmp_path):
    def run(*arguments, source="a.png", **options):
        cli("run", source, "-o", "out.tif", *arguments, **options)
        return read_image(tmp_path / "out.tif").pixels

    return run


def test_it_joins_the_thesis_tables(cli, tmp_path):
    arguments = "a.png", "-c", "rey1985", "--plugin", "mine.py", "-o", "out"
    (tmp_path / "mine.py").write_text(MINE[: MINE.index("def show_sd")])
    printed = cli("compare", *arguments).stdout
    rows = json.loads((tmp_path / "out/results.json").read_text())
    errors = {(row["noise"], row["filter"]): row["rms"] for row in rows if row["table"] == "6.1"}
    noises = {noise for noise, _ in errors}
    assert len(noises) == 5
    assert all(errors[noise, "my-median"] == errors[noise, "median"] for noise in noises)
    assert "my-median" in printed
    assert "my-median" in (tmp_path / "out/report.html").read_text("utf-8")


def test_it_gets_passes_and_each_channel(result, tmp_path):
    colour = sample("chelsea")[:40, :50]
    write_image(tmp_path / "colour.png", colour)
    expected = colour
    for _ in range(2):
        expected = ndimage.median_filter(expected, (5, 5, 1), mode="nearest")
    found = result("--plugin", "mine.py", "-f", "my-median:window=5,passes=2", source="colour.png")
    np.testing.assert_array_equal(found, expected)


def test_it_works_in_the_images_own_levels(result, tmp_path):
    tiny = np.random.default_rng(0).normal(5e-9, 1e-10, (20, 20))
    write_image(tmp_path / "tiny.tif", tiny)
    found = result("--plugin", "mine.py", "-f", "shift:by=2e-10,way=down", source="tiny.tif")
    np.testing.assert_allclose(found, tiny - 2e-10, rtol=1e-6)


def test_it_is_given_the_noise_and_a_domain(result, noisy):
    arguments = "--plugin", "mine.py", "--dtype", "float32", "-f"
    assert result(*arguments, "show-sd", "--sigma", 7) == pytest.approx(7)
    assert result(*arguments, "show-sd").mean() == pytest.approx(9, rel=0.2)
    ours = result(*arguments, "median:window=3,domain=log")
    np.testing.assert_allclose(result(*arguments, "my-median:domain=log"), ours, atol=1e-3)


def test_a_folder_on_two_workers(cli, noisy, tmp_path):
    for name in "abc":
        write_image(tmp_path / f"in/{name}.png", noisy)
    cli("run", "in", "-o", "out", "--plugin", "mine.py", "-f", "my-median", "-j", 2)
    expected = ndimage.median_filter(noisy, 3, mode="nearest")
    for name in "abc":
        np.testing.assert_array_equal(read_image(tmp_path / f"out/{name}.png").pixels, expected)


def test_filters_lists_the_public_functions_that_it_defines(cli):
    names = [
        {row["name"] for row in json.loads(cli("filters", "--format", "json", *more).stdout)}
        for more in ((), ("--plugin", "mine.py"))
    ]
    assert names[1] - names[0] == {"my-median", "show-sd", "shift"}
    assert "as SciPy has it" in cli("filters", "my-median", "--plugin", "mine.py").stdout


def test_a_config_names_it_and_loads_no_code(cli, result, noisy, tmp_path):
    sweep = "--sweep", "by=4,1,9", "--save-config", "best.toml"
    cli("compare", "a.png", "-n", "none", "--plugin", "mine.py", "-f", "shift:by=0", *sweep)
    found = result("-c", "best.toml", "--plugin", "mine.py", "--dtype", "float32")
    np.testing.assert_array_equal(found, noisy + 1.0)
    assert "unknown filter 'shift'" in cli("run", "a.png", "-c", "best.toml", status=2).stderr


def python(code, **options):
    return subprocess.check_output([sys.executable, "-c", f"import pickle, sys; {code}"], **options)


def test_an_installed_package_offers_one(cli, result, noisy, tmp_path):
    record = tmp_path / "site/mine-1.0.dist-info"
    record.mkdir(parents=True)
    (tmp_path / "mine.py").rename(tmp_path / "site/mine.py")
    (record / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    entries = "offered = mine:my_median\nbroken = mine:missing\nmedian = mine:show_sd\n"
    (record / "entry_points.txt").write_text(f"[denoise.filters]\n{entries}")
    paths = filter(None, [str(record.parent), os.environ.get("PYTHONPATH")])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    expected = ndimage.median_filter(noisy, 3, mode="nearest")
    np.testing.assert_array_equal(result("-f", "offered", env=env), expected)
    np.testing.assert_array_equal(result("-f", "median:window=3", env=env), expected)
    made = "from denoise_cli.filters import find_filter; made = find_filter('offered')(window=5)"
    sent = python(f"{made}; pickle.dump(made, sys.stdout.buffer)", env=env)
    assert (
        python("print(pickle.load(sys.stdin.buffer).window)", env=env, input=sent).strip() == b"5"
    )
    listed = cli("filters", env=env)
    assert "offered" in listed.stdout
    assert "the plug-in broken" in listed.stderr


@pytest.mark.parametrize(
    ("code", "status", "words"),
    [
        ("def bad(image):\n    return 1 / 0", 1, "bad raised ZeroDivisionError (division by zero)"),
        ("def bad(image):\n    return image[1:]", 1, "bad returned float32 of shape (47, 60)"),
        ("def bad(image):\n    image += 1", 1, "bad returned object of shape ()"),
        ("def bad(image):\n    return image * float('nan')", 1, "bad returned NaN"),
        ("def bad(image:", 2, "mine.py: it raised SyntaxError"),
        ("def bad(image, mask: list): ...", 2, "bad: mask must be a keyword of type"),
        ("def bad(image, passes=2): ...", 2, "bad: passes is a word of denoise's own"),
        ("def median(image): ...", 2, "median: a filter has that name already"),
    ],
)
def test_a_faulty_one_is_named_in_one_line(cli, tmp_path, code, status, words):
    (tmp_path / "mine.py").write_text(code)
    arguments = "a.png", "-o", "out.png", "--plugin", "mine.py", "-f", "bad", "-q"
    (line,) = cli("run", *arguments, status=status).stderr.splitlines()
    assert words in line
    assert not (tmp_path / "out.png").exists()
