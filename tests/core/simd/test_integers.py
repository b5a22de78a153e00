"""Every choice of instructions gives the integers that NumPy does."""

import os
import subprocess
import sys

import numpy as np
import pytest
from llvmlite import binding

import upscale
from tests.core.simd import kernels
from tests.inputs import photographed
from tests.reference import portrait, psnr

AVX2 = ["ssse3", "avx", "avx2"]
AVX512 = [*AVX2, "avx512f", "avx512bw"]


def run_on_a_cpu_with(features, *arguments, folder, **variables):
    present = binding.get_host_cpu_features()
    if not all(present.get(name) for name in features):
        pytest.skip(f"this CPU cannot run {features[-1]}")
    variables |= {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(folder)}
    variables["NUMBA_CPU_FEATURES"] = ",".join(f"+{name}" for name in features)
    command, environment = [sys.executable, *arguments], os.environ | variables
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_this_cpus_instructions():
    kernels.check()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("features", "instruction"),
    [
        ([], ""),
        (["ssse3"], "ssse3.pmadd.ub.sw.128"),
        (AVX2, "avx2.pmadd.ub.sw"),
        ([*AVX2, "avxvnni"], "avx512.vpdpbusd.256"),
        (AVX512, "avx512.pmaddubs.w.512"),
        ([*AVX512, "avx512vnni"], "avx512.vpdpbusd.512"),
    ],
)
def test_other_cpus_instructions(tmp_path, features, instruction):
    used = run_on_a_cpu_with(features, kernels.__file__, folder=tmp_path).split()
    assert instruction in used if features else not used


@pytest.mark.slow
def test_a_plain_cpu_gets_the_same_image_and_no_loop_leaves_its_arrays(tmp_path):
    small = photographed(portrait()[:96, :98], noise=6)
    np.save(tmp_path / "small.npy", small)
    code = """
import numpy as np, upscale
small = np.load("small.npy")
for sensor in "auto", "auto-camera":
    np.save(sensor, upscale.resize(small, 3, sensor=sensor))
    for height, width in (1, 1), (2, 17), (25, 1), (24, 33):
        upscale.resize(small[:height, :width], 4.5, sensor=sensor)
"""
    run_on_a_cpu_with([], "-c", code, folder=tmp_path, NUMBA_BOUNDSCHECK="1")
    for sensor in "auto", "auto-camera":
        assert (
            psnr(np.load(tmp_path / f"{sensor}.npy"), upscale.resize(small, 3, sensor=sensor)) > 55
        )
