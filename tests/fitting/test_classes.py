"""`upscale fit classes` on one folder of sharp images."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from skimage import data

import upscale
from tests.inputs import in_bytes, jpeg, lanczos, noisy, photographed, score
from tests.reference import luma, portrait, psnr, recorded
from upscale.cli import main
from upscale.fitting import classes, families


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """The command, with one pass of few classes for each job."""
    monkeypatch.chdir(tmp_path)
    for name in "_CLEAN", "_REFINING":
        monkeypatch.setattr(classes, name, (replace(getattr(classes, name)[0], branching=(3,)),))
    for job, shapes in families._SHAPES.items():
        monkeypatch.setitem(families._SHAPES, job, (replace(shapes[0], branching=(1,)),))
    (tmp_path / "photos").mkdir()
    return lambda line: CliRunner().invoke(main, f"fit classes photos --scenes 100 {line}")


@pytest.mark.slow
def test_a_fitted_bank_is_reproducible_and_helps_on_another_image(fit, tmp_path):
    Image.fromarray(data.coffee()).save("photos/a.png")
    Image.fromarray(data.camera().astype(np.uint16) * 257).save("photos/b.png")
    assert [fit(f"-o {jobs}.npz -j {jobs}").exit_code for jobs in (1, 2)] == [0, 0]
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "2.npz").read_bytes()

    truth, config = luma(portrait()), {"learned": {"bank": "1.npz"}}
    small = recorded(truth, 2)
    ours, linear = (psnr(upscale.resize(small, config=c), truth) for c in (config, "fast"))
    assert ours > linear + 0.3
    camera = jpeg(photographed(truth), 92, by_camera=True)
    for degraded in jpeg(small, 60), in_bytes(noisy(small, 8)), camera:
        ours = score(upscale.resize(degraded, config=config), truth)
        assert ours > score(lanczos(degraded, truth), truth) + 0.2


def test_nothing_to_learn_from_and_a_taken_name_are_refused(fit, tmp_path):
    Image.new("L", (200, 200), 7).save("photos/flat.png")
    result = fit("")
    assert result.exit_code == 1 and "it is flat" in result.output
    (tmp_path / "bank.npz").write_text("mine")
    assert fit("").exit_code == 2 and (tmp_path / "bank.npz").read_text() == "mine"
