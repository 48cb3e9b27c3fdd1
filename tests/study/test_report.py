import base64
import csv
import io
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

from denoise_cli.batch import Source
from denoise_cli.pipeline.config_file import shipped_folder
from denoise_cli.study.report import run_report
from denoise_cli.study.report.run_report import write_run_report
from denoise_cli.study.report.stack_summary import stack_summary

NAME = "<i>x&y_%[red].png"
LABEL = "=1+1 </script><b>$\\x{$"
CONFIG = f"""
title = "<u>Title</u>"
images = ['{NAME}']
noises = ["gaussian:sigma=10", "gaussian:sigma=20"]
filters = ["median", {{ label = '{LABEL}', filter = "mean:window=7" }}]
profile = 5
seed = 41
[[tables]]
published.median = [1.25, 2.75]
"""
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids the file name")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The results folder, and what was printed."""
    folder = tmp_path_factory.mktemp("report")
    shutil.copy(shipped_folder("sample_images") / "camera.png", folder / NAME)
    (folder / "e.toml").write_text(CONFIG)
    command = [sys.executable, "-m", "denoise_cli", "compare", "-c", "e.toml", "-o", "out"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return folder / "out", done.stdout


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not found:
        pytest.skip("no Chromium on PATH")
    offline = ["background-networking", "component-update", "sync", "quic", "gpu"]
    with playwright.sync_playwright() as driver:
        flags = [f"--disable-{feature}" for feature in offline]
        yield driver.chromium.launch(executable_path=found, args=flags)


@pytest.fixture
def visit(browser):
    """Open a page. The test fails on any console message, error or request."""
    page, trouble = browser.new_page(viewport={"width": 1280, "height": 1600}), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)

    def open_page(path):
        page.on(
            "request",
            lambda r: r.url.startswith((path.parent.as_uri(), "data:")) or trouble.append(r),
        )
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert not trouble


def decoded(uri):
    return Image.open(io.BytesIO(base64.b64decode(uri.partition(",")[2])))


def drawn(page, selector):
    """A canvas's pixels, once its pictures have loaded and been drawn."""
    page.evaluate("""async () => {
        const frame = () => new Promise(requestAnimationFrame);
        do { await frame(); await frame(); } while ([...loaded.values()].includes(null));
        await frame();
    }""")
    uri = page.locator(selector).first.evaluate("canvas => canvas.toDataURL()")
    return np.array(decoded(uri))[..., 0]


def saved(made, name, noise=10):
    (path,) = made[0].glob(f"images/*/gaussian_sigma_{noise}/{name}.png")
    return np.array(Image.open(path))


def magnified(pixels, times):
    return pixels.repeat(times, 0).repeat(times, 1)


def viewer_data(path):
    return json.loads(re.search('type="application/json">(.*?)</script>', path.read_text())[1])


def test_the_slider_moves_between_the_saved_images(visit, made):
    page = visit(made[0] / "report.html")
    noisy, result = (magnified(saved(made, name), 2) for name in ("noisy", "median"))
    for split in (0, 25, 100):
        page.fill("#split", str(split))
        expected = np.where(np.arange(512) < 5.12 * split, noisy, result)
        np.testing.assert_array_equal(drawn(page, "#pair"), expected)

    page.fill("#split", "50")
    drawn(page, "#pair")
    page.drag_and_drop("#divider", "#pair", target_position={"x": 384, "y": 99})
    assert page.input_value("#split") == "75"

    page.fill("#split", "100")
    page.select_option("#noise", "gaussian:sigma=20")
    np.testing.assert_array_equal(drawn(page, "#pair")[::2, ::2], saved(made, "noisy", 20))
    page.select_option("#against", "clean")
    clean = np.array(Image.open(made[0].parent / NAME))
    np.testing.assert_array_equal(drawn(page, "#pair")[::2, ::2], clean)


def test_every_picture_follows_the_zoom_and_the_pan_and_stays_sharp(visit, made):
    page = visit(made[0] / "report.html")
    noisy, result = saved(made, "noisy"), saved(made, "median")
    page.fill("#split", "0")
    page.fill("#zoom", "4")
    drawn(page, "#pair")
    ends = {"source_position": {"x": 300, "y": 300}, "target_position": {"x": 220, "y": 340}}
    page.drag_and_drop("#removed", "#removed", **ends)
    frame = np.s_[96 - 5 : 160 - 5, 96 + 10 : 160 + 10]
    np.testing.assert_array_equal(drawn(page, "#pair"), magnified(result[frame], 8))
    np.testing.assert_array_equal(drawn(page, ".tile canvas"), magnified(result[frame], 4))

    reach = float(page.locator(".range").first.text_content())
    removed = np.clip(127.5 * (1 + (noisy.astype(float) - result) / reach), 0, 255)
    np.testing.assert_allclose(drawn(page, "#removed"), magnified(removed[frame], 8), atol=1)


def test_the_page_shows_users_text_as_text_and_fits_a_phone(visit, made):
    page = visit(made[0] / "report.html")
    page.locator(".tile").nth(1).click()
    assert page.text_content("#label") == LABEL
    assert page.text_content("h1") == "<u>Title</u>"
    assert page.input_value("#image") == NAME
    assert page.locator("i, u, td b").count() == 0
    for text in (NAME, LABEL, "(1.25)"):
        assert text in page.inner_text("#tables")
    assert re.search(r"compare -c e.toml -o out\s+Seed\s+41.*numpy", page.inner_text("dl"), re.S)
    plots = page.inner_text("#plots")
    assert "against noise level" in plots
    assert "against time" in plots
    widths = page.locator("img").evaluate_all("all => all.map(each => each.naturalWidth)")
    assert len(widths) == 3
    assert all(widths)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_users_text_stays_text_in_every_file(made):
    out, printed = made
    assert NAME in printed
    assert LABEL in printed
    assert r"&lt;i&gt;x&amp;y\_%\[red\].png" in (out / "tables.md").read_text()
    latex = r"\textless{}i\textgreater{}x\&y\_\%{[}red{]}.png"
    assert latex in (out / "tables.tex").read_text()
    for name in ("results.csv", "tables/1.csv"):
        cells = [cell for row in csv.reader(io.StringIO((out / name).read_text())) for cell in row]
        assert f"'{LABEL}" in cells
        assert not any(cell.startswith("=") for cell in cells)
    assert json.loads((out / "results.json").read_text())[1]["filter"] == LABEL


def test_the_contact_sheet_holds_the_exact_pixels(made):
    sheet = saved(made, "sheet")
    for column, name in ((1, "noisy"), (2, "median")):
        left = 12 + 268 * column
        np.testing.assert_array_equal(sheet[42 : 42 + 256, left : left + 256], saved(made, name))
    assert sheet[300:316, 12:268].min() < 100


def test_run_report_shows_faint_noise_of_deep_data(cli, visit, tmp_path):
    ramp = np.tile(np.linspace(0, 60000, 256), (256, 1))
    noise = np.random.default_rng(0).normal(0, 20, ramp.shape)
    Image.fromarray((ramp + noise + 200).astype(np.uint16)).save(tmp_path / NAME)
    cli("run", NAME, "-f", "mean", "--report", "check.html")
    page = visit(tmp_path / "check.html")
    assert page.text_content("#label") == NAME
    assert page.is_hidden("#against")
    # The noise is a tenth of a display level, so subtracting the two pictures would lose it.
    assert np.corrcoef(drawn(page, "#removed")[::2, ::2].ravel(), noise.ravel())[0, 1] > 0.9


def test_run_report_takes_stacks_bands_holes_and_other_depths(tmp_path):
    base = np.random.default_rng(0).integers(10, 200, (3, 20, 30, 5)).astype(np.uint8)
    holes = np.where(np.eye(20, 30), np.nan, base[0, ..., 0]).astype(np.float32)
    files = {
        "stack": (base[..., 0], base[..., 0] + np.uint8([1, 2, 3])[:, None, None]),
        "bands": (base[0], base[0] + np.uint8([1, 2, 3, 4, 5])),
        "holes": (holes, holes + 4),
        "deeper": (base[0, ..., 0], (base[0, ..., 0] + 5).astype(np.uint16) * 257),
        "dot": (np.zeros((1, 1)), np.zeros((1, 1))),
    }
    pairs = [(tmp_path / f"{name}.tif", tmp_path / f"{name}-out.tif") for name in files]
    for paths, arrays in zip(pairs, files.values(), strict=True):
        for path, array in zip(paths, arrays, strict=True):
            layout = "contig" if array.shape[-1] == 5 else None
            tifffile.imwrite(path, array, photometric="minisblack", planarconfig=layout)
    pairs += [(tmp_path / "gone.png", pairs[0][1]), (pairs[0][1], pairs[0][1])]
    write_run_report(tmp_path / "r.html", pairs, "denoise run", {pairs[0][0]: ["a note"]})
    items = viewer_data(tmp_path / "r.html")["scenes"][0]["items"]
    assert [float(item["caption"].split()[-1]) for item in items] == [2.16, 3, 4, 5, 0]
    assert [plane["name"] for plane in items[0]["planes"]] == [f"{at} of 0-2" for at in range(3)]
    assert items[1]["framing"] == "band 2 of 0-4"
    for text in ("a note", "gone.png", "replaced in place"):
        assert text in (tmp_path / "r.html").read_text()


def test_run_report_keeps_to_its_budget(tmp_path, monkeypatch):
    monkeypatch.setattr(run_report, "SAMPLE_BUDGET", 500_000)
    monkeypatch.setattr(run_report, "MOST_FILES", 20)
    rng = np.random.default_rng(0)
    pairs = [(tmp_path / f"{index}.npy", tmp_path / f"{index}-out.npy") for index in range(30)]
    for path in (path for pair in pairs for path in pair):
        np.save(path, rng.integers(0, 256, (200, 200, 3), np.uint8))
    write_run_report(tmp_path / "r.html", pairs, "denoise run")
    assert "20 of 30 files" in (tmp_path / "r.html").read_text()
    assert (tmp_path / "r.html").stat().st_size < 1.5 * 500_000


@pytest.mark.parametrize("count", [7, 60])
def test_thumbnails_are_drawn_without_scrolling_to_them(visit, tmp_path, count):
    pairs = []
    for number in range(count):
        Image.fromarray(np.full((64, 64), 200, np.uint8)).save(path := tmp_path / f"{number}.png")
        pairs.append((path, shutil.copy(path, tmp_path / f"out{number}.png")))
    write_run_report(tmp_path / "a.html", pairs, "")
    page = visit(tmp_path / "a.html")
    page.set_viewport_size({"width": 360, "height": 200})
    page.wait_for_function(
        """() => [...document.querySelectorAll(".tile canvas")].every((canvas) => {
            // Chromium logs a hint if one canvas is read twice, so each poll reads a copy.
            const copy = new OffscreenCanvas(1, 1).getContext("2d");
            copy.drawImage(canvas, -canvas.width >> 1, -canvas.height >> 1);
            return copy.getImageData(0, 0, 1, 1).data[0] == 200;
        })""",
        polling=1000,
    )


def test_the_viewer_steps_through_a_stack(visit, cli, tmp_path):
    np.save(
        tmp_path / "a.npy", np.arange(10, 60, 10, "u1")[:, None, None] * np.ones((64, 64), "u1")
    )
    cli("run", "a.npy", "-f", "mean", "--report", "run.html")
    cli("compare", "a.npy", "-n", "none", "-f", "mean", "-o", ".")
    for name in ("run.html", "report.html"):
        page = visit(tmp_path / name)
        assert drawn(page, "#pair")[256, 256] == 30
        page.fill("#plane", "4")
        assert drawn(page, "#pair")[256, 256] == 50
        assert page.text_content("#plane-value") == "4 of 0-4"


def test_a_stack_is_shown_by_what_was_removed_and_its_most_active_pixels(cli, tmp_path):
    noisy = np.random.default_rng(0).normal(100, 2, (20, 40, 50))
    result = np.full_like(noisy, 100)
    result[:, 5, 7] += 40 * (np.arange(20) % 2)
    noisy[:, 30:, 40:] += 9
    for name, values in (("a.npy", noisy), ("b.npy", result)):
        np.save(tmp_path / name, values)
    summary = stack_summary(*(Source(tmp_path / name, name) for name in ("a.npy", "b.npy")), None)
    np.testing.assert_allclose(summary.removed, (noisy - result).mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(summary.traces[5, 7], [noisy[:, 5, 7], result[:, 5, 7]], rtol=1e-6)
    cli("run", "a.npy", "-f", "mean", "--report", "run.html")
    assert "a.npy: what was removed, and the most active" in (tmp_path / "run.html").read_text()


@pytest.mark.parametrize("alpha", [0, 1])
def test_reports_hide_what_alpha_hides(cli, tmp_path, alpha):
    def pictures(page):
        return np.stack([np.array(decoded(uri)) for uri in viewer_data(page)["pictures"]])

    erased = np.random.default_rng(0).integers(100, 256, (64, 64, 4), np.uint8)
    erased[:32, :, 3], erased[32:, :, 3] = 255, alpha
    Image.fromarray(erased).save(tmp_path / "a.png")
    cli("run", "a.png", "-f", "median", "--to", "jpeg", "--report", "r.html")
    cli("compare", "a.png", "-f", "median", "-o", "study")
    for page in ("r.html", "study/report.html"):
        shown = pictures(tmp_path / page)
        assert shown[:, :32].mean() > 150 and shown[:, 32:].max() <= alpha


def test_a_stacks_summary_hides_what_alpha_hides(tmp_path):
    frames = np.random.default_rng(0).integers(100, 256, (4, 16, 16, 4), np.uint8)
    frames[:, :8, :, 3], frames[:, 8:, :, 3] = 255, 0
    tifffile.imwrite(path := tmp_path / "a.tif", frames, photometric="rgb")
    summary = stack_summary(Source(path, "a"), Source(path, "a"), "TYXC")
    assert summary.mean[:8].min() > 100 and not summary.mean[8:].any()
