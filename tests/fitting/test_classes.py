import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from skimage import data

import upscale
from tests.reference import luma, portrait, psnr, recorded
from upscale.cli import main
from upscale.fitting import class_recovery, classes


@pytest.fixture
def fit(tmp_path, monkeypatch):
    """The command, with one short pass for each job."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(class_recovery, "_STEPS", 8)
    for name in "_DOUBLE", "_REDOUBLE", "_DENOISE":
        monkeypatch.setattr(classes, name, getattr(classes, name)[1:2])
    (tmp_path / "photos").mkdir()
    return lambda line: CliRunner().invoke(main, f"fit classes photos --scenes 150 {line}")


def test_a_fitted_bank_is_reproducible_and_helps_on_another_image(fit, tmp_path):
    Image.fromarray(data.coffee()).save("photos/a.png")
    Image.fromarray(data.camera().astype(np.uint16) * 257).save("photos/b.png")
    assert [fit(f"-o {jobs}.npz -j {jobs}").exit_code for jobs in (1, 2)] == [0, 0]
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "2.npz").read_bytes()
    truth = luma(portrait())
    ours, linear = (
        psnr(upscale.resize(recorded(truth, 2), 2, config=config), truth)
        for config in ({"learned": {"bank": "1.npz"}}, "fast")
    )
    assert ours > linear + 0.3


def test_nothing_to_learn_from_and_a_taken_name_are_refused(fit, tmp_path):
    Image.new("L", (200, 200), 7).save("photos/flat.png")
    result = fit("")
    assert result.exit_code == 1 and "it is flat" in result.output
    (tmp_path / "bank.npz").write_text("mine")
    assert fit("").exit_code == 2 and (tmp_path / "bank.npz").read_text() == "mine"
