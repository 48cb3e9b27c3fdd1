"""The shipped configs run, and give what docs/reproduction.md says they do."""

import json
import os
from itertools import groupby

import pytest

from denoise_cli.pipeline.config_file import shipped_folder

SAMPLES = shipped_folder("sample_images")


def tables(cli, name):
    rows = json.loads(cli("compare", "-c", name, "--format", "json").stdout)
    return {table: list(own) for table, own in groupby(rows, lambda row: row["table"])}


def least(rows, metric="mse", **where):
    chosen = [row for row in rows if where.items() <= row.items()]
    return min(chosen, key=lambda row: row[metric])["filter"]


def test_rey(cli):
    found = tables(cli, "rey1985")
    assert list(found) == ["6.1", "6.2", "6.3", "6.4", "A.1"]
    main = found["6.1"] + found["6.2"] + found["6.3"]
    winners = [row for row in main if row["best"]]
    assert len(winners) == 15
    for row in winners:
        assert row["filter"] == least(main, image=row["image"], noise=row["noise"])
    assert sum(row["filter"] == "localized variance" for row in winners) >= 14

    ours, literal = (
        [row for row in main if row["filter"] == f"localized variance{end}"]
        for end in ("", ", as written")
    )
    assert all("halves the threshold" in row["departure"] for row in ours)
    assert all("second_pass=1" in row["filter_text"] and not row["departure"] for row in literal)

    sigma = {row["noise"]: row for row in found["6.3"] if row["filter"] == "sigma"}
    assert sigma["AG10"]["filter_text"] == "sigma:window=7,threshold=2.5"
    assert sigma["MG0.2"]["filter_text"] == "sigma:window=5,threshold=2.5"
    refined = found["6.4"][:3]
    assert [row["published_rms"] for row in refined] == [7.189, 6.253, 6.187]
    assert sigma["MG0.2"]["rms"] == refined[0]["rms"] > refined[1]["rms"] > refined[2]["rms"]

    for row in found["A.1"]:
        assert row["distortion"] + row["noise_left"] + row["cross_term"] == pytest.approx(
            row["mse"]
        )
    median, mean = found["A.1"][:2]
    assert mean["noise_left"] == pytest.approx(100 / 9, rel=0.05)
    assert abs(mean["cross_term"]) < 1
    assert median["cross_term"] < -20


@pytest.mark.parametrize("format", ["table", "markdown", "latex"])
def test_reys_tables_print_both_rows_and_name_the_departure(cli, format):
    wide = os.environ | {"COLUMNS": "200"}
    printed = cli("compare", "-c", "rey1985", "--format", format, env=wide).stdout
    assert printed.count("A departure in localized variance:") == 4
    assert printed.count("localized variance, as written") >= 4
    literal, halved = (line for line in printed.splitlines() if " of 15" in line)
    assert "partly" in literal and "5 of 15" in literal and "15 of 15" in halved


def test_rey_fits_80_columns(cli):
    lines = cli("compare", "-c", "rey1985", env=os.environ | {"COLUMNS": "80"}).stdout.splitlines()
    assert max(map(len, lines)) <= 80
    at = next(index for index, line in enumerate(lines) if line.startswith("localized variance"))
    assert lines[at].count("*") == 5
    assert lines[at + 1].split() == ["(*5.499)", "(*7.412)", "(*9.141)", "(*10.643)", "(*9.213)"]


def test_yung_and_lai(cli):
    found = tables(cli, "yung-lai1996")
    noisy = [row for row in found["1"] + found["2"] if row["filter"] == "noisy"]
    assert len(noisy) == 22
    for row in noisy:
        assert row["mse"] == pytest.approx(row["published_mse"], rel=0.005)
    assert least(found["1"], noise="impulse 50 dB") == least(found["3"]) == "CPI"
    assert least(found["1"], noise="impulse -50 dB") == "median"
    assert not any(row["best"] for row in found["2"] if row["filter"] == "CPI")
    assert {row["sweep_passes"] for row in found["7a"]} == {1, 2, 3, 4, 5}


def test_willman(cli):
    found = tables(cli, "willman1980")
    assert least(found["Figure 7"]) == "9x9, nine"
    assert max(found["Figure 7"], key=lambda row: row["mse"])["filter"] == "mean"


def test_tcm_and_sde(cli):
    found = tables(cli, "tcm-sde")
    for name in ("5.2a", "5.2b", "5.2c"):
        noisy, tcm, sde = found[name]
        assert noisy["snr"] < tcm["snr"] < sde["snr"]
        assert tcm["mse"] < noisy["mse"]


def test_lecture(cli):
    found = tables(cli, "lecture")
    assert least(found["1"], noise="Gaussian 25") == "mean 7x7"
    assert least(found["1"], noise="Laplacian 25") == "median 7x7"
    for row in found["7"]:
        if row["sweep_domain"] == "log":
            assert row["brightness"] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("name", "noise"),
    [
        ("gaussian", "gaussian:sigma=15"),
        ("iterated", "gaussian:sigma=15"),
        ("speckle", "speckle:looks=4"),
        ("impulses", "gaussian:sigma=10+salt-pepper:amount=0.1"),
    ],
)
def test_each_example_pipeline_removes_its_noise(cli, name, noise):
    call = (SAMPLES / "coffee.png", "-c", name, "-f", "none", "-n", noise, "--blind")
    noisy, result = json.loads(cli("compare", *call, "--format", "json").stdout)
    assert result["psnr"] > noisy["psnr"] + 3
