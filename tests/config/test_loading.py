import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from upscale.config import Config, fingerprint, load_config, load_sensor, presets, sensor_examples
from upscale.config.describe import to_yaml
from upscale.core.errors import ConfigError
from upscale.core.sensor import Sensor
from upscale.core.shipped import MODELS

SAMPLES = Path(__file__).parent / "samples"


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def test_version_1_files_load():
    config = load_config(SAMPLES / "config-v1.yaml")
    assert (config.initial.kernel, config.local.passes, config.tile) == ("condat1", 2, 128)
    assert (config.local.patches, config.linear_light) == ("decimated", True)
    assert config.sensor == Sensor(
        weights=[[0, 1, 0], [1, 4, 1], [0, 1, 0]],
        cells=3,
        fill=0.9,
        blur=(0.25, 0.5),
        offset=(0.1, -0.1),
        noise=2,
    )


def test_every_shipped_file_is_described():
    assert presets().keys() >= {"photo", "best", "aqua", "fast", "madani"}
    assert all(presets().values()) and all(sensor_examples().values())


@pytest.mark.parametrize("name", [*presets(), SAMPLES / "config-v1.yaml"], ids=str)
def test_a_printed_config_loads_back_equal(name, tmp_path):
    config = load_config(name)
    assert load_config(write(tmp_path / "printed.yaml", to_yaml(config))) == config


@pytest.mark.parametrize("name", sensor_examples())
def test_a_printed_sensor_loads_back_equal(name, tmp_path):
    text = to_yaml(load_sensor(name), description='a: "b"\nnoise: 9 # 照片')
    assert load_sensor(write(tmp_path / "printed.yaml", text)) == load_sensor(name)


def test_without_extends_the_schema_gives_the_rest():
    assert load_config({"tile": 64}) == Config(tile=64)


def test_later_layers_change_only_the_keys_that_they_name(tmp_path):
    write(tmp_path / "base/lens.yaml", "shape: box\nblur: 0.5\n")
    write(tmp_path / "base/base.yaml", "sensor: lens.yaml\nlocal: {passes: 5, window: 2}\n")
    child = write(tmp_path / "a.yaml", "extends: base/base.yaml\nlocal: {passes: 4}\ntile: 99\n")
    config = load_config(child, overrides=["sensor.noise=3", "tile=64", "Linear-Light=yes"])
    assert config == Config(
        sensor=Sensor(shape="box", blur=0.5, noise=3),
        local={"passes": 4, "window": 2},
        tile=64,
        linear_light=True,
    )


def test_a_named_sensor_replaces_the_whole_sensor_before_overrides():
    config = load_config({"sensor": {"blur": 1}}, sensor="BOX", overrides=["sensor.fill=[1, .5]"])
    assert config.sensor == Sensor(shape="box", fill=(1, 0.5))


def test_a_shape_and_a_table_displace_each_other():
    assert load_config({}, sensor="diamond", overrides=["sensor.shape=box"]).sensor.weights is None
    overrides = ["sensor.cells=2", "sensor.weights=[[1, 2]]"]
    assert load_config({}, sensor="box", overrides=overrides).sensor.weights == ((1, 2),)


def test_a_stage_is_turned_on_by_a_key_and_off_by_null():
    assert load_config("fast", overrides=["local.passes=2"]).local.passes == 2
    assert load_config("aqua", overrides=["local=null"]).local is None


def test_python_values_are_taken_and_left_unchanged():
    source = {"extends": "fast", "sensor": {"weights": np.eye(2)}, "initial": {"kernel": "Condat1"}}
    config = load_config(source)
    assert config.sensor.weights == ((1, 0), (0, 1)) and config.initial.kernel == "condat1"
    assert source["initial"] == {"kernel": "Condat1"}
    assert load_config(config) == config


def test_a_cycle_is_refused(tmp_path):
    write(tmp_path / "b.yaml", "extends: ./a.yaml\n")
    with pytest.raises(ConfigError, match="cycle"):
        load_config(write(tmp_path / "a.yaml", "extends: b.yaml\n"))


def test_an_error_names_the_file_that_holds_it(tmp_path):
    write(tmp_path / "base.yaml", "tile: 1\n")
    with pytest.raises(ConfigError, match=r"base\.yaml: tile must be a whole number from 16"):
        load_config(write(tmp_path / "a.yaml", "extends: base.yaml\ntile: 64\n"))


@pytest.mark.parametrize(
    ("arguments", "parts"),
    [
        ({"source": "foto"}, ["did you mean 'photo'", "fast"]),
        ({"source": 3}, ["3 is no preset"]),
        ({"source": {"version": 2, "novelty": 1}}, ["version 2 is newer"]),
        ({"source": {"extend": "fast"}}, ["did you mean 'extends'"]),
        ({"source": {"local": {"pases": 2}}}, ["'local.pases'", "mean 'passes'", "window"]),
        ({"source": {"window": 1}}, ["under 'local'"]),
        ({"source": {"sensor": {"shape": "gausian"}}}, ["sensor.shape", "'gaussian'?", "point"]),
        ({"source": {"sensor": {"blur": [1, 2, 3]}}}, ["sensor.blur", "[x, y] pair"]),
        ({"source": {"initial": {"kernel": "condat33"}}}, ["initial.kernel", "condat3"]),
        ({"source": {"learned": {"bank": "absent.npz"}}}, ["learned.bank", "absent.npz"]),
        ({"sensor": "bicubix"}, ["did you mean 'bicubic'", "diamond"]),
        ({"sensor": {"shape": "box", "weights": [[1]]}}, ["not both"]),
        ({"sensor": {"version": 7}}, ["version 7 is newer"]),
        ({"overrides": ["tile"]}, ["--set", "KEY=VALUE"]),
        ({"overrides": ["tile.x=3"]}, ["--set", "tile must be"]),
        ({"overrides": ["local.passes=0"]}, ["--set", "local.passes", "from 1 to 10"]),
    ],
)
def test_an_error_names_the_key_and_the_choices(arguments, parts):
    with pytest.raises(ConfigError) as caught:
        load_config(**arguments)
    assert [part for part in parts if part not in str(caught.value)] == []


def test_a_model_is_found_beside_its_config_and_counts_by_content(tmp_path):
    named = load_config("madani")
    model = tmp_path / "mine.npz"
    shutil.copy(next(MODELS.rglob(f"{named.initial.kernel}.npz")), model)
    file = write(tmp_path / "a.yaml", "extends: madani\ninitial: {kernel: mine.npz}\ntile: 32\n")
    config = load_config(file)
    assert config.initial.kernel == str(model)
    assert fingerprint(config) == fingerprint(named)
    assert fingerprint(load_config(file, sensor="point")) != fingerprint(named)
    model.write_bytes(b"other content")
    assert fingerprint(config) != fingerprint(named)


def test_loading_needs_no_heavy_library():
    code = (
        "import sys; from upscale.config import load_config, presets\n"
        "for name in presets(): load_config(name)\n"
        "assert not {'numba', 'scipy', 'sklearn', 'cv2'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
