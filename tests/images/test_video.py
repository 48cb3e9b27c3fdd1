"""Video in and out. FFmpeg's own programs make the clips, and read the results."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import SAMPLES, rms, sample, write_clip

from denoise_cli import degrade, denoise
from denoise_cli.batch.job import Job
from denoise_cli.batch.process import process
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.sources import Source
from denoise_cli.batch.treatment import Denoising
from denoise_cli.common.workers import Workers
from denoise_cli.denoising import denoised
from denoise_cli.filters.cubes import LowRank
from denoise_cli.images import open_image
from denoise_cli.pipeline import pipeline_from_text
from denoise_cli.planning import stacks
from denoise_cli.planning.choose import Choice

pytestmark = pytest.mark.skipif(not shutil.which("ffprobe"), reason="needs FFmpeg's programs")
PAN = ["-loop", 1, "-i", SAMPLES / "chelsea.png", "-frames:v", 12]
CROP = "crop=96:64:2*n:60"
SOUND = ["-f", "lavfi", "-t", 0.6, "-i", "sine"]
TAGS = ["-color_primaries", "bt2020", "-color_trc", "arib-std-b67", "-colorspace", "bt2020nc"]


def ffmpeg(*arguments):
    call = ["ffmpeg", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(call, check=True, capture_output=True).stdout


def clip(path, *options, filters="", before=()):
    ffmpeg(*before, *PAN, "-vf", CROP + filters, *options, path)
    return path


def probed(path):
    shown = "stream=codec_name,codec_type,pix_fmt,color_range,color_space,color_transfer,"
    shown += "color_primaries,sample_aspect_ratio,field_order:stream_tags=language:"
    shown += "stream_side_data=rotation:format_tags=title:frame=media_type,pts_time"
    call = ["ffprobe", "-v", "error", "-of", "json", "-show_entries", shown, path]
    found = json.loads(subprocess.run(call, check=True, capture_output=True).stdout)
    frames = [(each.get("media_type", ""), each.get("pts_time", "")) for each in found["frames"]]
    return found["streams"], found["format"].get("tags") or {}, sorted(frames)


def samples(path, format="yuv420p"):
    return np.frombuffer(ffmpeg("-i", path, "-f", "rawvideo", "-pix_fmt", format, "-"), "u1")


def frames_of(path, indices=None):
    with open_image(path) as file:
        return np.array([each.pixels for each in file.planes(indices)])


def filtered(path, name=None, text="median"):
    output = path.with_name(name or f"out{path.suffix}")
    job = Job(Source(path, path.name), output, output.suffix)
    with Workers(1) as alone:
        return output, process(job, Settings(Denoising(pipeline_from_text(text))), alone)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", ["-pix_fmt", "yuv420p10le", *TAGS, "-c:s", "mov_text"]),
        ("a.mov", ["-c:v", "prores_ks", "-c:a", "pcm_s16le", "-c:s", "mov_text"]),
        ("a.mkv", ["-c:v", "libx265", "-pix_fmt", "yuv420p", *TAGS, "-c:a", "libopus"]),
        ("a.avi", ["-c:v", "mpeg4", "-c:a", "pcm_s16le", "-sn"]),
    ],
)
def test_sound_subtitles_tags_depth_and_uneven_times_stay(tmp_path, name, options):
    (tmp_path / "a.srt").write_text("1\n00:00:00,100 --> 00:00:00,300\nA cat\n")
    options += ["-fps_mode", "vfr", "-metadata", "title=Cat", "-metadata:s:a", "language=fin"]
    filters, before = ",setsar=4/3,setpts=(N+2*gt(N\\,4))/25/TB", [*SOUND, "-i", tmp_path / "a.srt"]
    path = clip(tmp_path / name, *options, filters=filters, before=before)
    output, result = filtered(path)
    assert not (result.error or result.warnings)
    assert probed(output) == probed(path)
    others = ["-map", 0, "-vn", "-c", "copy", "-f", "streamhash", "-"]
    assert ffmpeg("-i", output, *others) == ffmpeg("-i", path, *others)
    assert rms(frames_of(output) - frames_of(path).astype(int)) > 1


@pytest.mark.parametrize("codec", ["libvpx", "libvpx-vp9"])
def test_webms_alpha_stays(tmp_path, codec):
    ramp = ",format=yuva420p,geq=lum=p(X\\,Y):a=2*X"
    path = clip(tmp_path / "a.webm", "-c:v", codec, "-auto-alt-ref", 0, filters=ramp)
    raw = "-vf", "alphaextract", "-f", "rawvideo", "-pix_fmt", "gray", "-"
    alpha = np.frombuffer(ffmpeg("-c:v", "libvpx-vp9", "-i", filtered(path)[0], *raw), "u1")
    assert rms(alpha.reshape(12, 64, 96) - 2 * np.arange(96)) < 2


def test_sound_that_the_container_refuses_names_one_that_takes_it(tmp_path):
    path = clip(tmp_path / "a.avi", "-c:a", "aac", before=SOUND)
    # Old muxers wrote AAC with ADTS headers, which today's does not.
    data = bytearray(path.read_bytes())
    start = data.index(b"01wb", data.index(b"movi")) + 8
    data[start : start + 2] = b"\xff\xf1"
    path.write_bytes(data)
    assert "cannot hold its audio stream; use --to mkv" in filtered(path)[1].error


def test_rotation_stays(tmp_path):
    plain = clip(tmp_path / "a.mp4", "-pix_fmt", "yuv420p")
    data = plain.read_bytes()
    start = data.index(b"tkhd") + 44
    turn = np.array([0, 1 << 16, 0, -1 << 16, 0, 0, 0, 0, 1 << 30], ">i4").tobytes()
    plain.write_bytes(data[:start] + turn + data[start + 36 :])
    assert probed(filtered(plain)[0]) == probed(plain)
    assert probed(plain)[0][0]["side_data_list"] == [{"rotation": -90}]


@pytest.mark.parametrize(
    ("name", "codec", "format"),
    [
        ("a.mkv", ["ffv1"], "gray16le"),
        ("a.mkv", ["ffv1"], "bgr0"),
        ("a.avi", ["rawvideo"], "bgr24"),
        ("a.mp4", ["libx264", "-qp", 0], "yuv444p"),
        ("a.avi", ["rawvideo"], "yuyv422"),
    ],
)
def test_lossless_stays_lossless(tmp_path, name, codec, format):
    path = clip(tmp_path / name, "-c:v", *codec, "-pix_fmt", format)
    output, exact = filtered(path)[0], filtered(path, "exact.npy")[0]
    assert probed(output) == probed(path)
    if format.startswith("yu"):
        # Luma goes through RGB, where it is rounded.
        again = np.load(filtered(output, "again.npy", "none")[0]).astype(int)
        assert rms((again - np.load(exact)) @ [0.299, 0.587, 0.114]) < 0.6
    else:
        assert_array_equal(frames_of(output), np.load(exact))


def test_samples_that_no_filter_changed_keep_their_numbers(tmp_path):
    spot = ",drawbox=8:8:2:2:white:fill"
    path = clip(
        tmp_path / "a.mkv",
        "-c:v",
        "ffv1",
        "-pix_fmt",
        "yuv420p",
        filters=f",lutyuv=y=250:u=30:v=99{spot}",
    )
    assert 0 < np.mean(samples(filtered(path)[0]) != samples(path)) < 0.002


@pytest.mark.parametrize("options", [["-pix_fmt", "yuv444p", *TAGS[4:]], ["-pix_fmt", "yuvj444p"]])
def test_frames_become_the_colours_that_a_player_shows(tmp_path, options):
    path = clip(tmp_path / "a.mp4", *options)
    output, result = filtered(path, "a.npy", "none")
    assert rms(np.load(output).ravel() - samples(path, "rgb24").astype(int)) < 1
    assert "frame timing" in result.warnings[0]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi"])
def test_any_frame_can_be_read_alone_and_a_cut_file_fails(tmp_path, name):
    path = clip(tmp_path / name, "-c:v", "libx264", "-g", 3, "-movflags", "faststart")
    assert_array_equal(frames_of(path, [1, 7, 8, 11]), frames_of(path)[[1, 7, 8, 11]])
    path.write_bytes(path.read_bytes()[:-700])
    output, result = filtered(path)
    assert "cut short" in result.error and not output.exists()


def test_an_unknown_codec_and_a_file_of_sound_are_named(tmp_path):
    path = clip(tmp_path / "a.avi", "-c:v", "mpeg4")
    path.write_bytes(path.read_bytes().replace(b"FMP4", b"ABCD"))
    assert "codec is not known" in filtered(path)[1].error
    ffmpeg(*SOUND, tmp_path / "b.mp4")
    assert "holds no video" in filtered(tmp_path / "b.mp4")[1].error


def test_the_commands_take_a_clip_and_a_folder_only_if_asked(cli, tmp_path):
    (tmp_path / "clean").mkdir()
    clip(tmp_path / "clean/a.mp4", "-pix_fmt", "yuv420p", "-qp", 0)
    assert "add --videos" in cli("run", "clean", status=1).stderr
    cli("degrade", "clean/*.mp4", "-o", "noisy", "-n", "gaussian:sigma=15")
    shutil.copy(SAMPLES / "flat.png", tmp_path / "noisy")
    assert "passed over 1 .mp4 (--videos" in cli("run", "noisy", "--dry-run").stderr
    (tmp_path / "noisy/flat.png").unlink()
    cli("run", "noisy", "--videos", "-o", "out", "--effort", "fast", "--quality", 80)
    before, after = (
        json.loads(cli("score", each, "clean", "--videos", "--format", "json").stdout)[0]["psnr"]
        for each in ("noisy", "out")
    )
    assert after > before + 6


@pytest.mark.parametrize("text", ["auto", "auto:effort=fast"])
def test_a_cut_leaves_no_ghost_and_a_repeated_frame_is_no_second_look(tmp_path, text):
    clean = np.array([sample(name)[60:124, 60:124] for name in ["camera"] * 4 + ["coffee"] * 4])
    noisy = degrade(clean, "gaussian:sigma=15", axes="TYX")
    noisy[6:] = noisy[5]
    errors = frames_of(filtered(write_clip(tmp_path / "a.mkv", noisy), text=text)[0]) - 1.0 * clean
    for at in (3, 4, 6):
        assert rms(errors[at]) < 1.05 * rms(denoise(noisy[at], text, 15) - 1.0 * clean[at])
    assert abs(np.corrcoef(errors[3].ravel(), clean[4].ravel())[0, 1]) < 0.1


@pytest.mark.parametrize(("share", "first"), [(0.4, "learned"), (1.0, "low-rank")])
def test_low_rank_runs_alone_or_not_at_all(tmp_path, monkeypatch, share, first):
    monkeypatch.setattr(stacks, "choose", lambda *_: Choice(LowRank(share=share)))
    noisy = degrade(np.array([sample()[60:108, 60:108]] * 24), "gaussian:sigma=15", axes="TYX")
    with open_image(write_clip(tmp_path / "a.mkv", noisy)) as file, Workers(1) as alone:
        plans = [
            each.outcome.plans[0] for each in denoised(file, pipeline_from_text("auto"), alone)
        ]
    assert [step.filter.name for step in plans[0].steps] == [first]


def test_one_frames_doubt_does_not_change_its_strength(tmp_path):
    clean = np.array([sample()[60:156, 60:156]] * 7)
    clean[2] = 90 + 60 * np.random.default_rng(0).integers(2, size=(96, 96))
    path = write_clip(tmp_path / "a.mkv", degrade(clean, "gaussian:sigma=25", axes="TYX"))
    with open_image(path) as file, Workers(1) as alone:
        treated = denoised(file, pipeline_from_text("auto:effort=fast"), alone)
        plans = [each.outcome.plans[0] for each in treated]
    assert len({(plan.trial, plan.steps[-1].noise) for plan in plans}) == 1
