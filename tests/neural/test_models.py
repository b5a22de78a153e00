"""Each kind of model file against SciPy's arithmetic, and bad models through the command."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import upscale
from tests import networks
from tests.networks import HALF, enlarging, onnx, weights
from tests.reference import luma, portrait
from tests.videos import run

PHOTO = np.uint8(portrait()[40:85, 70:131])
INNER = np.s_[4:-4, 4:-4]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def alone(model, image=PHOTO, factor=2):
    config = {"extends": "fast", "network": {"model": model, "freedom": 1}}
    return upscale.resize(image, factor, config=config).astype(float)


def expected(image, factor):
    """What the network of `weights` makes of a grey or RGB image."""
    if image.ndim == 3:
        return np.dstack([expected(plane, factor) for plane in np.moveaxis(image, 2, 0)])
    result = np.empty(np.multiply(image.shape, factor))
    for number, (kernel,) in enumerate(weights(factor, 1)):
        y, x = divmod(number, factor)
        result[y::factor, x::factor] = ndimage.correlate(image.astype(float), kernel)
    return result.clip(0, 255)


def transposing(*order):
    return "Transpose", [], {"perm": list(order)}


def reshaping(*shape):
    return "Reshape", [np.int64(shape)], {}


STEPS = enlarging(weights(2))
POOLING = "MaxPool", [], {"kernel_shape": [16, 16], "strides": [16, 16]}
LAYOUTS = {
    "plain": (STEPS, {}),
    "fixed": ([reshaping(1, 3, 16, 24), *STEPS], {"shape": (1, 3, 16, 24)}),
    "fixed and larger": ([reshaping(1, 3, 70, 70), *STEPS], {"shape": ("n", 3, 70, 70)}),
    "sides of -1": (STEPS, {"shape": (1, 3, -1, -1)}),
    "half": (enlarging(np.float16(weights(2))), {"kind": HALF}),
    "nhwc": (
        [transposing(0, 3, 1, 2), *STEPS, transposing(0, 2, 3, 1)],
        {"shape": (1, "h", "w", 3)},
    ),
    "multiples of 16": (
        [
            ("SpaceToDepth", [], {"blocksize": 16}),
            ("DepthToSpace", [], {"blocksize": 16, "mode": "DCR"}),
            *STEPS,
        ],
        {},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_all_freedom_gives_the_networks_own_picture(name):
    steps, options = LAYOUTS[name]
    result = alone(onnx(Path("model.onnx"), steps, **options))
    assert np.abs(result - expected(PHOTO, 2))[INNER].max() < 0.8


@pytest.mark.parametrize("factor", [1, 3])
def test_the_factor_is_found_from_the_model(factor):
    result = alone(onnx(Path("model.onnx"), enlarging(weights(factor))), factor=factor)
    assert np.abs(result - expected(PHOTO, factor))[INNER].max() < 0.51


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("name", ["model.onnx", "model.param", "model.bin"])
def test_grey_and_colour_go_through_networks_of_either_kind(name, channels):
    kernels = weights(2, channels)
    onnx(Path("model.onnx"), enlarging(kernels), (1, channels, "h", "w"))
    if name != "model.onnx":
        pytest.importorskip("ncnn")
        networks.ncnn(Path("model.param"), kernels)
    muted = PHOTO // 2 + 64  # Nothing clips, so luma is linear in the channels.
    grey = muted[..., 1]
    assert np.abs(alone(name, grey) - expected(grey, 2))[INNER].max() < 0.51
    assert np.abs(luma(alone(name, muted)) - luma(expected(muted, 2)))[INNER].max() < 0.51


def test_both_runtimes_agree_on_a_real_network(data):
    pytest.importorskip("ncnn")
    first, second = (alone(data / f"networks/general-x4.{x}", factor=4) for x in ("onnx", "param"))
    assert np.abs(first - second).max() <= 1
    assert np.abs(first - upscale.resize(PHOTO, 4, config="fast")).max() > 20
    assert alone(data / "networks/anime-x2.param").shape == (90, 122, 3)


def refusal(model):
    """The command's message for a model, once it is clear that nothing was written."""
    Image.fromarray(PHOTO).save("photo.png")
    before = set(Path().iterdir())
    message = run("photo.png -o out/ --network", Path(model), status=2).stderr
    assert set(Path().iterdir()) == before and model in message
    return message


NAN = "Mul", [np.float32([np.nan])], {}
BAD = {
    "Frobnicate": ([("Frobnicate", [], {})], {}),
    "NaN": ([*STEPS, NAN], {}),
    "does not return a picture": ([("Flatten", [], {})], {}),
    "becomes (12,": (STEPS[:1], {}),
    "becomes (3, 3, 5)": ([POOLING], {}),
    "2 inputs": (STEPS, {"more_inputs": ["strength"]}),
    "2 axes": ([("Relu", [], {})], {"shape": (1, 10)}),
    "4 channels": (enlarging(weights(2, 4)), {"shape": (1, 4, "h", "w")}),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_model_fails_at_once_with_its_cause(cause):
    onnx(Path("bad.onnx"), BAD[cause][0], **BAD[cause][1])
    assert cause in refusal("bad.onnx")


def test_a_file_that_is_cut_short_anywhere_is_refused():
    whole = onnx(Path("whole.onnx"), STEPS).read_bytes()
    for length in range(0, len(whole) - 6, 37):
        Path("cut.onnx").write_bytes(whole[:length])
        assert "cut short" in refusal("cut.onnx")


def test_other_files_are_refused():
    assert "no file named" in refusal("absent.onnx")
    assert "no ONNX file" in refusal("photo.png")
    Path("model.pth").write_bytes(pickle.dumps({}))
    assert "torch.onnx.export" in refusal("model.pth")


@pytest.mark.parametrize("in_a_node", [False, True])
def test_a_model_opens_no_other_file(in_a_node):
    Path("weights.data").write_bytes(weights(2).tobytes())
    constant = "Constant", [], {"value": networks.tensor("w", weights(2), "weights.data")}
    steps, location = ([constant], None) if in_a_node else (STEPS, "weights.data")
    onnx(Path("model.onnx"), steps, location=location)
    assert "another file" in refusal("model.onnx")


def test_bad_ncnn_models_fail_at_once_with_their_causes():
    pytest.importorskip("ncnn")
    layers = networks.ncnn(Path("model.param"), weights(2))
    text, kernels = layers.read_text(), Path("model.bin")
    for damaged, cause in [
        (text[:70], "cut short"),
        (text[:-12], "cut short"),
        (text.replace("PixelShuffle", "Frobnicate"), "Frobnicate"),
        (text.replace("large 0=2", "large"), "does not return a picture"),
    ]:
        layers.write_text(damaged)
        assert cause in refusal("model.param")
    networks.ncnn(layers, weights(2) * np.float32(np.nan))
    assert "NaN" in refusal("model.param")
    kernels.write_bytes(bytes(100))
    assert "model.bin is cut short" in refusal("model.param")
    kernels.unlink()
    assert "no file named 'model.bin'" in refusal("model.param")


def test_without_the_extra_its_name_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "ncnn", None)
    monkeypatch.delitem(sys.modules, "upscale.neural.ncnn", raising=False)
    networks.ncnn(Path("model.param"), weights(2))
    assert "upscale[ncnn]" in refusal("model.param")


def test_nan_on_one_picture_fails_that_picture_and_leaves_no_file():
    """The root of a brightness that is offset is NaN only beside sharp edges."""
    onnx(Path("model.onnx"), [*STEPS, ("Add", [np.float32([0.3])], {}), ("Sqrt", [], {})])
    Image.fromarray(np.uint8(np.indices((20, 20)).sum(axis=0) % 2 * 255)).save("checks.png")
    message = run("checks.png --network model.onnx", status=1).stderr
    assert "model.onnx: it returns NaN" in message and not Path("checks_x2.png").exists()


def test_no_runtime_is_imported_without_a_network():
    code = (
        "import sys, numpy, upscale; upscale.resize(numpy.eye(20), 2); "
        "assert not {'cv2', 'ncnn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
