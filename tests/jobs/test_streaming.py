"""Results that are encoded while they are computed."""

import errno
import io
import threading
import tracemalloc
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

import upscale
from tests.files.samples import camera_jpeg, load, save, scene, upscale_command
from tests.jobs.stack.bursts import handheld
from upscale.batch import computing
from upscale.core.errors import Stopped, UpscaleError
from upscale.core.grid import Axis
from upscale.files.codecs import png_strips
from upscale.files.picture import strips
from upscale.jobs import Workers, enlargement
from upscale.jobs.resize import Enlargement
from upscale.jobs.streaming import Stream
from upscale.plan.tiles import cut_tiles

SIZE = 1701, 1403
"""Large enough to be streamed, in several strips and rows of tiles that do not line up."""


def noisy(channels=3, dtype=np.uint8):
    pixels = scene(410, 401, channels, np.float32)
    pixels += np.random.default_rng(0).uniform(-0.05, 0.05, pixels.shape).astype(np.float32)
    if channels == 4:
        pixels[..., 3] = 0.8 + 0.2 * pixels[..., 3]
    return pixels if dtype == np.float32 else (pixels * np.iinfo(dtype).max).astype(dtype)


def as_tiff(path, pixels, **options):
    photometric = "rgb" if pixels.ndim == 3 else "minisblack"
    tifffile.imwrite(path, pixels, **{"photometric": photometric, "metadata": None, **options})
    return path


def enlarged(source, result, **options):
    return upscale.resize_file(source, result, **{"size": SIZE, "config": "fast", **options})


@pytest.mark.parametrize(
    ("suffix", "channels", "dtype", "config"),
    [
        ("png", 3, np.uint8, "photo"),
        ("png", 4, np.uint8, "fast"),
        ("png", 1, np.uint16, "fast"),
        ("tif", 3, np.uint16, "fast"),
        ("tif", 1, np.float32, "fast"),
    ],
)
def test_the_pixels_are_those_made_in_memory(tmp_path, suffix, channels, dtype, config):
    pixels, result = noisy(channels, dtype), tmp_path / f"large.{suffix}"
    enlarged(as_tiff(tmp_path / "a.tif", pixels), result, config=config, jobs=3)
    found = load(result) if suffix == "png" else tifffile.imread(result)
    assert np.array_equal(found, upscale.resize(pixels, size=SIZE, config=config, jobs=1))


@pytest.mark.parametrize("channels", [1, 3])
def test_a_jpeg_decodes_like_one_encoded_whole_and_is_no_larger(tmp_path, channels):
    pixels, result, whole = noisy(channels), tmp_path / "large.jpg", io.BytesIO()
    enlarged(save(tmp_path / "a.png", pixels), result)
    expected = Image.fromarray(upscale.resize(pixels, size=SIZE, config="fast"))
    expected.save(whole, "JPEG", quality=95, subsampling=0)
    assert np.array_equal(load(result), load(whole))
    assert result.stat().st_size < 1.005 * len(whole.getvalue())


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_neither_streaming_nor_the_workers_change_a_byte(tmp_path, monkeypatch, suffix):
    """That covers the metadata and the stamp."""
    source = tmp_path / "a.jpg"
    camera_jpeg(source, pixels=noisy())

    def made(name, jobs):
        return enlarged(source, tmp_path / f"{name}.{suffix}", dpi=300, jobs=jobs)

    alone, together = made("alone", 1), made("together", 5)
    assert made("alone", 2).status == "skipped"
    monkeypatch.setattr(computing, "_LEAST_STREAMED", np.inf)
    outcomes = alone, together, made("whole", 2)
    assert len({(o.destination.read_bytes(), o.warnings, o.stages) for o in outcomes}) == 1


def test_the_command_streams_to_a_pipe(tmp_path):
    pixels = noisy()
    result = upscale_command("-", "-s", 4, input=save(tmp_path / "a.png", pixels).read_bytes())
    expected = upscale.resize(pixels, 4, config="fast")
    assert np.array_equal(load(io.BytesIO(result.stdout_bytes)), expected)


def test_each_page_is_streamed(tmp_path):
    pages = noisy(), noisy(1, np.uint16)[:90, :150]
    for page in pages:
        as_tiff(tmp_path / "a.tif", page, append=True)
    enlarged(tmp_path / "a.tif", tmp_path / "large.tif", size=None, scale=4)
    with tifffile.TiffFile(tmp_path / "large.tif") as file:
        for found, page in zip(file.pages, pages, strict=True):
            assert np.array_equal(found.asarray(), upscale.resize(page, 4, config="fast"))


def test_holes_and_cmyk_survive_in_a_large_result(tmp_path):
    heights = noisy(1, np.float32)
    heights[:100] = -9999
    as_tiff(tmp_path / "a.tif", heights, extratags=[(42113, "s", 0, "-9999")])
    as_tiff(tmp_path / "b.tif", np.full((30, 30, 4), (9, 80, 0, 200), np.uint8), photometric=5)
    holed, cmyk = (
        tifffile.imread(enlarged(tmp_path / name, None).destination) for name in ("a.tif", "b.tif")
    )
    assert (holed[:349] == -9999).all() and holed[351:].min() >= 0
    assert (cmyk == (9, 80, 0, 200)).all()


def test_a_pngs_strips_make_one_zlib_stream():
    """zlib verifies the checksum and the last block, which a lenient decoder of PNG may not."""
    frame, pieces = noisy(), []

    def in_three(_, code, write):
        for rows in slice(0, 1), slice(1, 200), slice(200, 401):
            write(code(frame[rows], rows))

    png_strips.deflate((410, 401), in_three, pieces.append)
    assert len(zlib.decompress(b"".join(pieces))) == frame.size + len(frame)


def test_memory_does_not_grow_with_the_result(tmp_path):
    def peak(height):
        source = save(tmp_path / f"{height}.png", scene(100, height))
        tracemalloc.start()
        try:
            enlarged(source, None, size=None, scale=10, format="jpg", jobs=2)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(50)  # Loads the loops.
    # The second result has 45 MB more, and the threads meet differently from run to run.
    assert peak(2000) < peak(500) + 20e6


@pytest.mark.parametrize("factor", [4, 8, 16])
def test_a_row_of_tiles_is_as_small_at_any_factor(factor):
    tiles = cut_tiles(
        (Axis(3000, 3000 * factor, factor), Axis(4000, 4000 * factor, factor)), 384, 12
    )
    heights, widths = np.array([[run.stop - run.start for run in t.target] for t in tiles]).T
    assert heights.max() * 4000 * factor * 3 < 65e6
    assert heights @ widths == 3000 * 4000 * factor**2


def test_a_failure_halfway_leaves_the_old_result_alone(tmp_path, monkeypatch):
    source, result = save(tmp_path / "a.png", noisy()), save(tmp_path / "large.png")
    before, run = result.read_bytes(), Enlargement.run

    def failing(job, tile, *arguments):
        if tile.target[0].start:
            raise MemoryError
        run(job, tile, *arguments)

    monkeypatch.setattr(Enlargement, "run", failing)
    with pytest.raises(UpscaleError, match="not enough memory"):
        enlarged(source, result, overwrite=True, jobs=3)
    assert result.read_bytes() == before and len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("ending", [OSError, Stopped])
def test_a_full_disk_or_a_stop_ends_every_thread_early(ending):
    job = enlargement(scene(64, 2000), (128, 4000), upscale.load_config("fast"))
    stop, shares = threading.Event(), []

    def write(_):
        if ending is OSError:
            raise OSError(errno.ENOSPC, "full")
        stop.set()

    with pytest.raises(ending):
        Stream(job, Workers(2, stop, shares.append))(
            list(strips((128, 4000), area=999)), lambda *_: 0, write
        )
    assert 0 < sum(shares) < 0.7


def test_no_strip_is_coded_far_ahead_of_a_slow_one():
    """The others would pile up in memory, waiting for their turn to be written."""
    job = enlargement(scene(64, 400), (128, 800), upscale.load_config("fast"))
    coded, too_far = [], threading.Event()

    def code(_, rows):
        coded.append(rows.start)
        if len(coded) > 2 * 3:
            too_far.set()
        if not rows.start:
            assert not too_far.wait(0.3)

    Stream(job, Workers(3))(list(strips((128, 800), area=1280)), code, lambda _: None)
    assert len(coded) == 80


@pytest.mark.parametrize("job", ["rotate", "stack"])
def test_a_rotation_and_a_stack_are_streamed_and_change_no_byte(tmp_path, monkeypatch, job):
    frames = [save(tmp_path / f"{k}.png", frame) for k, frame in enumerate(handheld()[:3])]
    arguments = ["rotate", frames[0], 7] if job == "rotate" else ["stack", *frames]
    whole = (run := upscale_command(*arguments, "--set", "tile=32", "-o", "-")).stdout_bytes
    assert run.exit_code == 0, run.stderr
    monkeypatch.setattr(computing, "_LEAST_STREAMED", 0)
    monkeypatch.delattr(computing, "render")
    assert upscale_command(*arguments, "--set", "tile=32", "-o", "-").stdout_bytes == whole
