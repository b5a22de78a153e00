import io
import time
import zipfile

import numpy as np
import pytest

from upscale.core import modelfile
from upscale.core.errors import ConfigError
from upscale.core.modelfile import locate, read_model, write_model
from upscale.core.shipped import MODELS

ARRAYS = {"weights": np.arange(6, dtype=np.float16).reshape(2, 3), "note": "text"}


@pytest.fixture
def model(tmp_path):
    write_model(tmp_path / "model.npz", "bank", 2, ARRAYS)
    return tmp_path / "model.npz"


def add_member(path, content, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "a", compression) as archive:
        archive.writestr("extra.npy", content)


def test_arrays_come_back_and_numpy_reads_the_file(model):
    arrays = read_model(model, "bank", 3)
    assert arrays.keys() == ARRAYS.keys()
    assert arrays["weights"].dtype == np.float16
    with np.load(model, allow_pickle=False) as plain:
        np.testing.assert_array_equal(plain["weights"], ARRAYS["weights"])


def test_bytes_depend_on_neither_the_time_nor_the_order(model, tmp_path, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 2e9)
    write_model(tmp_path / "again.npz", "bank", 2, dict(reversed(ARRAYS.items())))
    assert (tmp_path / "again.npz").read_bytes() == model.read_bytes()


def test_a_failed_write_leaves_the_old_file_and_nothing_else(model):
    before = model.read_bytes()
    with pytest.raises(ValueError, match="allow_pickle"):
        write_model(model, "bank", 2, {"objects": np.array([None])})
    assert model.read_bytes() == before
    assert list(model.parent.iterdir()) == [model]


def test_missing_foreign_and_newer_files_are_told_apart(model, tmp_path):
    np.savez(tmp_path / "other.npz", a=1)
    for path, kind, version, cause in [
        (tmp_path / "none.npz", "bank", 2, "no such"),
        (tmp_path, "bank", 2, "no such"),
        (tmp_path / "other.npz", "bank", 2, "not a model made by"),
        (model, "kernel", 2, "'bank', not 'kernel'"),
        (model, "bank", 1, "upgrade"),
    ]:
        with pytest.raises(ConfigError, match=cause):
            read_model(path, kind, version)


def test_damage_anywhere_is_refused_or_harmless(model):
    whole, random = model.read_bytes(), np.random.default_rng(0)
    refused = 0
    for place in range(len(whole)):
        damaged = bytearray(whole)
        damaged[place] ^= random.integers(1, 256)
        model.write_bytes(damaged if place % 8 else whole[:place])
        try:
            arrays = read_model(model, "bank", 2)
        except ConfigError:
            refused += 1
        else:
            for name, array in arrays.items():
                np.testing.assert_array_equal(array, ARRAYS[name])
    assert refused > len(whole) / 2


def test_a_file_that_unpacks_beyond_the_limit_is_refused(model, monkeypatch):
    monkeypatch.setattr(modelfile, "MAX_BYTES", 2**20)
    add_member(model, bytes(2**21))
    with pytest.raises(ConfigError, match="too large"):
        read_model(model, "bank", 2)


def test_a_header_that_claims_a_huge_array_allocates_nothing(model):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(header, claim)
    add_member(model, header.getvalue())
    with pytest.raises(ConfigError, match="damaged"):
        read_model(model, "bank", 2)


def test_pickles_are_not_loaded(tmp_path):
    np.savez(tmp_path / "pickled.npz", kind="bank", version=1, a=np.array([{}]))
    with pytest.raises(ConfigError, match="damaged"):
        read_model(tmp_path / "pickled.npz", "bank", 1)


def test_names_are_shipped_models_and_the_rest_are_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert locate("Madani") == MODELS / "madani.npz"
    assert locate("madani.npz") == tmp_path / "madani.npz"


def test_a_shipped_model_is_mapped_and_reads_as_numpy_reads_it():
    ours, theirs = read_model(locate("photo"), "classes", 99), np.load(locate("photo"))
    np.testing.assert_equal(ours, {name: theirs[name] for name in ours})
    weights = ours["clean.0.weights"]
    assert not weights.flags.owndata and weights.ctypes.data % 64 == 0
