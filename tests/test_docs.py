"""The manual's commands run, its links lead somewhere, and its generated page is current."""

import os
import re
import runpy
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scenes import sample, write_clip

from denoise_cli import __version__, degrade, write_image
from denoise_cli.pipeline import load_pipeline

ROOT = Path(__file__).parent.parent
PAGES = sorted(
    page
    for folder in (".", "docs", "training", "denoise_cli/weights")
    for page in (ROOT / folder).glob("*.md")
)
# Installing is checked by .ci/check-install, and the tests cannot run themselves.
RUN_ELSEWHERE = ("pip install .", "make test")
# The environment that runs the tests stands in for the one that make would set up.
MAKE = f"make -o '{sys.prefix}/.ready' VENV='{sys.prefix}'"


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"))


@pytest.fixture
def shell(tmp_path):
    """Runs a script in a folder that holds a checkout's files and those the recipes name."""
    for name in ("sample_images", "configs"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Makefile", tmp_path)
    for name in ("clean", "scans", "denoise_cli"):
        (tmp_path / name).mkdir()
    for name, source in (("a", "camera"), ("b", "astronaut")):
        write_image(tmp_path / f"clean/{name}.png", sample(source)[:96, :96])
        noisy = degrade(sample(source)[:96, :96], "gaussian:sigma=15")
        write_image(tmp_path / f"scans/{name}.png", noisy)
    write_image(tmp_path / "photo.png", noisy)
    variables = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(script):
        with (tmp_path / "printed").open("w") as printed:
            process = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail", "-c", script],
                cwd=tmp_path,
                env=variables,
                stdout=printed,
                stderr=printed,
                start_new_session=True,
            )
            try:
                status = process.wait(300)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
        text = (tmp_path / "printed").read_text()
        assert status == 0, text
        return text

    return run


def write_the_fields_files(folder):
    rng, light = np.random.default_rng(0), sample()[40:88, 90:138] / 4
    write_image(folder / "shots/a.jpg", degrade(sample("chelsea")[:64, :64], "gaussian:sigma=9"))
    movie = rng.poisson(light, (4, 2, 48, 48)).astype("u2")
    tifffile.imwrite(folder / "cells.ome.tif", movie, metadata={"axes": "TCYX"})
    scan = rng.normal(100, 9, (16, 16, 6, 12)).astype("f4")
    nibabel.save(nibabel.Nifti1Image(scan, np.eye(4)), folder / "dwi.nii.gz")
    (folder / "dwi.bval").write_text("0" + " 1000" * 11)
    for name, level in (("lights/a", light), ("darks/a", 0), ("darks/b", 0), ("coadd", light)):
        (folder / name).parent.mkdir(exist_ok=True)
        fits.writeto(folder / f"{name}.fits", rng.poisson(level + 25, (48, 48)).astype("u2"))
    fits.writeto(folder / "coadd-rms.fits", np.sqrt(light + 25))
    for seed in range(2):
        write_image(
            folder / f"burst/{seed}.jpg", degrade(sample()[:64, :64], "gaussian:sigma=9", seed)
        )
    write_image(folder / "slc.tif", slc := light * (rng.normal(size=(48, 48, 2)) @ [1, 1j]))
    write_image(folder / "fringes.tif", np.angle(np.exp(1j * light / 9) + slc / 200))
    write_clip(folder / "clip.mp4", degrade(np.stack([sample()[:48, :48]] * 3), "gaussian:sigma=9"))


def test_the_readmes_commands(shell, tmp_path):
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines()]
    assert set(RUN_ELSEWHERE) < set(lines)
    script = "\n".join(line for line in lines if line not in RUN_ELSEWHERE)
    printed = shell(script.replace("make ", f"{MAKE} "))
    assert "Table A.1" in printed
    for line in blocks("README.md", "text")[0].splitlines():
        assert re.search(re.sub(r"\d+(\\\.\d+)?", r"[\\d.]+", re.escape(line)), printed)
    for made in ("clean/chelsea.png", "check.html", "results/demo/denoised.png"):
        assert (tmp_path / made).exists()


@pytest.mark.parametrize("script", blocks("docs/recipes.md", "sh"), ids=lambda text: text[:30])
def test_shell_recipes(shell, script, tmp_path):
    write_the_fields_files(tmp_path)
    (tmp_path / "mine.py").write_text(blocks("docs/recipes.md", "python")[0])
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    assert "error:" not in shell(script.replace("8786", str(port)))
    assert (tmp_path / "dwi-denoised.bval").exists() == ("dwi" in script)


def test_the_makefile_recipe(shell, tmp_path):
    (tmp_path / "Makefile").write_text(*blocks("docs/recipes.md", "make"))
    shell("make -j 2 && make --question")
    assert len((tmp_path / "errors.csv").read_text().splitlines()) == 3


def test_the_python_recipe(shell, tmp_path):
    (tmp_path / "recipe.py").write_text(blocks("docs/recipes.md", "python")[1])
    assert float(shell("python recipe.py").split()[-1]) > 25


def test_make_reproduce_redoes_only_what_is_out_of_date(shell):
    reproduce = f"{MAKE} reproduce EXPERIMENTS=tcm-sde"
    assert "compare" in shell(reproduce)
    assert "compare" not in shell(reproduce)
    assert "compare" in shell(f"{reproduce} --dry-run --what-if configs/tcm-sde.toml")


def test_the_example_config_loads(tmp_path):
    (tmp_path / "example.toml").write_text(*blocks("docs/configs.md", "toml"))
    assert len(load_pipeline(tmp_path / "example.toml").steps) == 2


def test_the_filter_reference_is_current():
    page = runpy.run_path(str(ROOT / "docs/make_reference.py"))["page"]()
    assert (ROOT / "docs/filters.md").read_text("utf-8") == page, "run `make reference`"


def test_the_citation_has_this_version():
    assert f"version: {__version__}" in (ROOT / "CITATION.cff").read_text("utf-8").splitlines()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
