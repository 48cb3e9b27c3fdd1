import csv
import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from denoise_cli.pipeline.config_file import shipped_folder

NOISE = "gaussian:sigma=12"


def load(path):
    return np.array(Image.open(path))


def save(path, pixels):
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(pixels).save(path)


def rms(first, second):
    return np.sqrt(np.nanmean((first.astype(float) - second) ** 2))


@pytest.fixture
def clean(tmp_path):
    pixels = load(shipped_folder("sample_images") / "camera.png")[30:110, 70:166]
    save(tmp_path / "a.png", pixels)
    return pixels


@pytest.fixture
def rows(cli):
    return lambda *arguments, **options: json.loads(
        cli("compare", *arguments, "--format", "json", **options).stdout
    )


def test_figures_are_those_of_degrade_scipy_and_scikit_image(cli, rows, clean, tmp_path):
    cli("degrade", "a.png", "-o", "noisy.png", "-n", NOISE, "--seed", 5)
    expected = ndimage.median_filter(load(tmp_path / "noisy.png"), 5, mode="nearest")
    (row,) = rows("a.png", "-n", NOISE, "-f", "median: window=5", "--seed", 5, "-o", "out")
    assert (row["image"], row["noise"], row["filter"]) == ("a.png", NOISE, "median: window=5")
    assert row["rms"] == pytest.approx(rms(expected, clean))
    assert row["psnr"] == pytest.approx(peak_signal_noise_ratio(clean, expected))
    assert row["ssim"] == pytest.approx(structural_similarity(clean, expected))
    assert row["seconds"] > 0

    out = tmp_path / "out"
    saved = out / "images/a.png/gaussian_sigma_12/median_window_5.png"
    np.testing.assert_array_equal(load(saved), expected)
    assert json.loads((out / "results.json").read_text()) == [row]
    assert json.loads((out / "run.json").read_text())["seed"] == 5
    newest = max(path.stat().st_mtime_ns for path in out.rglob("*") if path.is_file())
    assert (out / "report.html").stat().st_mtime_ns == newest


def test_each_noise_meets_each_filter_whatever_the_cores_and_order(rows, clean):
    def errors(*arguments):
        found = rows("a.png", "-f", "lee", "-f", "median+mean", *arguments)
        return {(row["noise"], row["filter"]): row["mse"] for row in found}

    first = errors("-n", NOISE, "-n", "speckle:looks=9", "-j", 1)
    assert len(set(first.values())) == 4
    assert errors("-n", "speckle:looks=9", "-n", NOISE, "-j", 2) == first


def test_filters_are_told_the_noise_unless_blind(rows, clean):
    call = ("a.png", "-n", NOISE, "-f", "lee", "-f", f"lee:noise={NOISE}")
    told, stated = (row["mse"] for row in rows(*call))
    blind, still_stated = (row["mse"] for row in rows(*call, "--blind"))
    assert told == stated == still_stated != blind


def test_dtype_keeps_the_clean_scale_and_floats_are_unclipped(rows, clean):
    call = ("a.png", "-n", "gaussian:sigma=50", "-f", "none", "-f", "lee")
    narrow, wide = rows(*call), rows(*call, "--dtype", "uint16")
    floats, clipped = rows(*call, "--dtype", "float32"), rows(*call, "--dtype", "float32", "--clip")
    assert [row["rms"] for row in wide] == pytest.approx([r["rms"] for r in narrow], abs=0.03)
    assert floats[0]["rms"] == pytest.approx(50, rel=0.03)
    assert clipped[0]["rms"] == pytest.approx(narrow[0]["rms"], abs=0.03)
    assert narrow[0]["rms"] < 47
    assert {row["peak"] for row in wide + floats} == {255}


def test_the_default_noise_follows_each_images_range(rows, clean, tmp_path):
    save(tmp_path / "b.png", clean.astype(np.uint16) * 257)
    found = rows("a.png", "b.png", "-f", "none")
    assert [row["noise_text"] for row in found] == ["gaussian:sigma=25.5", "gaussian:sigma=6553.5"]


def test_real_pairs_match_by_name_and_a_stray_file_fails(cli, clean, tmp_path):
    for name, offset in (("one", 3), ("two", 7)):
        save(tmp_path / f"clean/{name}.png", clean // 2)
        save(tmp_path / f"noisy/{name}.tif", clean // 2 + offset)
    save(tmp_path / "noisy/stray.png", clean)
    done = cli("compare", "clean", "--noisy", "noisy", "-f", "none", "--format", "csv", status=1)
    found = [(r["image"], r["noise"], r["rms"]) for r in csv.DictReader(io.StringIO(done.stdout))]
    assert found == [("one.png", "real", "3.0"), ("two.png", "real", "7.0")]
    assert "stray.png" in done.stderr


def test_a_float_stack_with_holes_is_pooled_and_saved(rows, clean, tmp_path):
    stack = np.stack([clean, clean[::-1]]).astype(np.float32) / 255
    stack[0, :70, :70] = np.nan
    tifffile.imwrite(tmp_path / "s.tif", stack, photometric="minisblack")
    (row,) = rows("s.tif", "-n", "gaussian:sigma=0.05", "-f", "lee", "-o", "out", "--profile", 9)
    folder = tmp_path / "out/images/s.tif/gaussian_sigma_0.05"
    assert row["rms"] == pytest.approx(rms(tifffile.imread(folder / "lee.tif"), stack))
    assert row["rms"] < 0.04
    assert row["peak"] == 1
    assert (folder / "profile.png").exists()


def test_a_broken_file_does_not_stop_the_rest(cli, clean, tmp_path):
    (tmp_path / "bad.png").write_text("not a picture")
    done = cli("compare", "bad.png", "a.png", "-n", NOISE, "-n", "none", "-f", "none", status=1)
    assert done.stderr.count("bad.png") == 1
    assert "mean of 1 image," in done.stdout


def test_a_pipeline_config_is_one_more_row(rows, clean, tmp_path):
    (tmp_path / "mine.toml").write_text('[[step]]\nfilter = "median"\npasses = 2\n')
    typed, configured = rows("a.png", "-c", "mine.toml", "-f", "median:passes=2")
    assert configured["filter"] == "mine"
    assert configured["mse"] == typed["mse"]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["a.png", "-f", "medain"], "'median'"),
        (["a.png", "-f", "median:windw=3"], "'window'"),
        (["a.png", "-f", "median", "-n", "gaussian:sigma=-1"], "sigma"),
        (["a.png", "-f", "median", "-m", "psrn"], "'psnr'"),
        (["a.png", "-f", "median", "--dtype", "float"], "--dtype"),
        (["a.png", "--noisy", "a.png", "-n", NOISE], "--noisy"),
        (["a.png", "-f", "median", "--noisy", "."], "a file and a folder"),
        (["-c", "rey1958"], "'rey1985'"),
        ([], "no image"),
    ],
)
def test_a_wrong_call_exits_2_before_anything_is_written(cli, clean, tmp_path, arguments, named):
    done = cli("compare", *arguments, "-o", "out", status=2)
    assert named in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not done.stdout
    assert not (tmp_path / "out").exists()


def test_results_never_replace_an_input(cli, clean, tmp_path):
    earlier = tmp_path / "out/images/clean.png/clean.png"
    earlier.parent.mkdir(parents=True)
    save(earlier, clean)
    assert "might replace" in cli("compare", earlier, "-f", "none", "-o", "out", status=2).stderr
    assert "not a folder" in cli("compare", "a.png", "-f", "none", "-o", "a.png", status=2).stderr


def test_dry_run_lists_the_runs_and_writes_nothing(rows, tmp_path):
    assert (
        len(rows("-c", "rey1985", "-o", "out", "--dry-run")) == 3 * 5 * 8 + 17
    )  # and Tables 6.4 and A.1, and claims
    assert not list(tmp_path.iterdir())


def test_an_ascii_terminal_gets_escapes(cli, clean, tmp_path):
    (tmp_path / "a.png").rename(tmp_path / "é.png")
    done = cli("compare", "é.png", "-f", "none", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert r"\xe9.png" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [(["compare", "a.png", "-f", "mean"], "matplotlib"), (["score", "a.png", "a.png"], "numba")],
)
def test_slow_libraries_load_only_when_needed(clean, tmp_path, arguments, absent):
    command = [sys.executable, "-X", "importtime", "-m", "denoise_cli", *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert absent not in imported


CLAIMED = """
images = [{ sample = "camera.png" }]
noises = ["gaussian:sigma=2", "gaussian:sigma=40"]
filters = ["none", "mean"]
[[tables]]
[[claims]]
text = "<b>Smoothing</b> helps"
tables = "1"
"""


@pytest.mark.parametrize(
    ("test", "verdict"),
    [
        ('less.filter = "mean"', "partly,1,2"),
        ('less.filter = "mean"\nwhere.noise = "gaussian:sigma=40"', "yes,1,1"),
        ('less.filter = "mean"\nfactor = 10', "no,0,2"),
        ('more.filter = "mean"\nmetric = "psnr"\nthan = 20', "yes,2,2"),
        ('near.noise = "gaussian:sigma=2"\nfactor = 1.5', "partly,1,2"),
    ],
)
def test_a_claims_verdict_is_computed(cli, tmp_path, test, verdict):
    (tmp_path / "own.toml").write_text(CLAIMED + test)
    cli("compare", "-c", "own.toml", "-o", "out")
    assert f"helps,{verdict}," in (tmp_path / "out/claims.csv").read_text()
    assert "&lt;b&gt;Smoothing" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("test", "says"),
    [
        ("", "give one of less"),
        ('less.filter = "maen"', "did you mean 'mean'"),
        ('less.filter = "mean"\nthan.noise = "gaussian:sigma=2"', "axis for than"),
        ('less.filter = "mean"\nfactor = 0', "factor cannot be"),
        (f"factor = {'9' * 400}", "too long"),
        (f"factor = {'9' * 5000}", "too long"),
    ],
)
def test_a_wrong_claim_is_named(cli, tmp_path, test, says):
    (tmp_path / "own.toml").write_text(CLAIMED + test)
    assert says in cli("compare", "-c", "own.toml", status=2).stderr
