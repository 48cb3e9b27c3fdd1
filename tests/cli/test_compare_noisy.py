"""`compare` with no clean picture, and sweeps."""

import json

import numpy as np
import pytest
import tifffile
from scenes import rms, sample

from denoise_cli import degrade, denoise, read_image, write_image

FILTERS = ("none", "gaussian:sigma=3", "lee", "nl-means")
LISTED = [word for name in FILTERS for word in ("-f", name)]
CLEAN = sample()[30:158, 70:198].astype("f4")


@pytest.fixture
def rows(cli):
    return lambda *arguments: json.loads(cli("compare", *arguments, "--format", "json").stdout)


def ranks(errors):
    return (np.argsort(np.argsort(errors)) + 1).tolist()


@pytest.mark.parametrize("noise", ["gaussian:sigma=20", "poisson:gain=3+gaussian:sigma=3"])
def test_ranks_and_errors_are_those_that_the_clean_picture_gives(rows, tmp_path, noise):
    write_image(tmp_path / "a.tif", noisy := degrade(CLEAN, noise))
    *found, own = rows("--noisy", "a.tif", *LISTED, "-f", "auto")
    errors = [rms(denoise(noisy, name) - CLEAN) for name in FILTERS]
    assert [row["rank"] for row in found] == ranks(errors)
    for row, error in zip(found, errors, strict=True):
        assert abs(row["estimated_rms"] - error) < row["uncertainty"] < 0.25 * error
    assert (own["judge"], own["rank"], own["estimated_rms"]) == ("auto", None, None)
    assert "rms" not in own


def test_correlated_noise_is_ranked_and_not_estimated(cli, tmp_path):
    write_image(tmp_path / "a.tif", degrade(CLEAN, "blurred:sigma=20"))
    printed = cli("compare", "--noisy", "a.tif", "-f", "none", "-f", "bm3d", "-o", "out").stdout
    found = json.loads((tmp_path / "out/results.json").read_text())
    assert [(row["rank"], row["estimated_rms"]) for row in found] == [(2, None), (1, None)]
    pages = [
        (tmp_path / "out" / name).read_text("utf-8")
        for name in ("report.html", "tables.md", "tables.tex")
    ]
    for text in (" ".join(printed.split()), *pages):
        assert "cannot judge auto" in text
        assert "error is not estimated" in text


def write_movie(path, frames):
    tifffile.imwrite(path, np.asarray(frames, "f4"), imagej=True, metadata={"axes": "TYX"})


def test_repeats_are_the_judge_even_of_auto_and_when_they_drift(rows, tmp_path):
    clean = np.stack([sample()[30 + at : 126 + at, 70:166] for at in range(6)]).astype("f4")
    write_movie(tmp_path / "a.tif", noisy := degrade(clean, "gaussian:sigma=20", axes="TYX"))
    *found, own = rows("--noisy", "a.tif", *LISTED, "-f", "auto")
    assert (own["judge"], own["rank"]) == ("repeats", 1)
    for row, name in zip(found, FILTERS, strict=True):
        error = rms(denoise(noisy[::2], name, axes="TYX") - clean[::2])
        assert abs(row["estimated_rms"] - error) < row["uncertainty"] < 0.25 * error


@pytest.mark.parametrize("kind", ["turned", "stored twice"])
def test_frames_that_are_no_repeats_do_not_judge(rows, tmp_path, kind):
    still = CLEAN[:64, :64]
    if kind == "turned":
        frames = [degrade(np.rot90(still, at), "gaussian:sigma=9", at) for at in range(4)]
    else:
        frames = [degrade(still, "gaussian:sigma=9", at // 2) for at in range(4)]
    write_movie(tmp_path / "a.tif", frames)
    found = rows("--noisy", "a.tif", "-f", "none", "-f", "nl-means")
    assert [(row["judge"], row["rank"]) for row in found] == [("auto", 2), ("auto", 1)]


@pytest.mark.parametrize("clean", [(), ("clean.tif",)], ids=["alone", "with a clean one"])
def test_a_sweep_saves_its_winner_for_run(cli, rows, tmp_path, clean):
    write_image(tmp_path / "clean.tif", CLEAN)
    write_image(tmp_path / "a.tif", noisy := degrade(CLEAN, "gaussian:sigma=20"))
    sweep = "--sweep", "sigma=0.3:1.5:0.4", "--save-config", "best.toml"
    found = rows(*clean, "--noisy", "a.tif", "-f", "gaussian", "-f", "none", *sweep)
    assert [row["sweep_sigma"] for row in found] == [0.3, 0.7, 1.1, 1.5, None]
    results = [denoise(noisy, f"gaussian:sigma={row['sweep_sigma']}") for row in found[:4]]
    cli("run", "a.tif", "-o", "best.tif", "-c", "best.toml")
    best = min(results, key=lambda each: rms(each - CLEAN))
    np.testing.assert_array_equal(read_image(tmp_path / "best.tif").pixels, best)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--sweep window", "write it like window=3,5,7"),
        ("--sweep window=9:3:2", "a range is FIRST:LAST:STEP"),
        ("--sweep windw=3,5", "windw fits none of these filters"),
        ("--sweep window=3,4", "window"),
        ("-m psnr", "psnr needs a clean image"),
        ("--save-config a.tif", "a config is TOML"),
    ],
)
def test_a_wrong_call_is_refused_in_one_line(cli, tmp_path, arguments, words):
    write_image(tmp_path / "a.tif", CLEAN)
    done = cli("compare", "--noisy", "a.tif", "-f", "lee", *arguments.split(), status=2)
    (line,) = done.stderr.splitlines()
    assert words in line
