"""Run as a script, this checks the integer vectors against NumPy, on whichever CPU Numba compiles
for, and prints the instructions that it used."""

import re

import numpy as np

from upscale.core.jit import compiled
from upscale.core.simd.integers import add_dots, largest, narrowed, permuted, splat_quad, to_shorts
from upscale.core.simd.vectors import loader, store

load16, load32, load64 = loader(16), loader(32), loader(64)
CASES = 500


@compiled
def run(pixels, weights, totals, orders, shorts, lows, gains, floats, found):
    dots, best, wide, middle, short, narrow, rounded = found
    for k in range(len(pixels)):
        at = (k, 0)
        quad = splat_quad(pixels, (k, 4))
        sums = add_dots(load16(totals, at), quad, load64(weights, at))
        store(dots, at, sums)
        best[k] = largest(sums)
        store(wide, at, permuted(load64(pixels, at), load64(orders, at)))
        store(middle, at, permuted(load32(pixels, at), load32(orders, at)))
        store(short, at, permuted(load16(pixels, at), load16(orders, at)))
        store(narrow, at, narrowed(load32(shorts, at), lows[k], gains[k]))
        store(rounded, at, to_shorts(load16(floats, at), load16(floats, (k, 16))))


def check():
    random = np.random.default_rng(0)
    pixels = random.integers(0, 128, (CASES, 64), np.uint8)
    weights = random.integers(-128, 128, (CASES, 64), np.int8)
    # The extremes, at which a sum of two products only just fits a short.
    pixels[:2], weights[0], weights[1] = 127, -128, 127
    totals = random.integers(-(10**6), 10**6, (CASES, 16), np.int32)
    orders = random.integers(0, 16, (CASES, 64), np.uint8)
    shorts = (random.uniform(-1, 1, (CASES, 32)) * np.geomspace(64, 16383, CASES)[:, None]).astype(
        "i2"
    )
    lows, spans = shorts.min(axis=1).astype(int), np.ptp(shorts.astype(int), axis=1)
    gains = (32767 * 127.9 / np.maximum(spans, 64)).astype(int)
    floats = (random.integers(-120_000, 120_000, (CASES, 32)) / 4).astype(np.float32)

    sums = totals + np.einsum("nbk,nk->nb", weights.reshape(-1, 16, 4), pixels[:, 4:8].astype("i4"))
    moved = np.take_along_axis(pixels, orders + np.arange(64) // 16 * 16, axis=1)
    expected = (
        sums,
        (16 * np.abs(sums) + np.arange(16)).max(axis=1),
        *(moved[:, :count] for count in (64, 32, 16)),
        ((shorts - lows[:, None]) * gains[:, None] >> 15).astype(np.uint8),
        np.rint(floats).astype(np.int16),
    )
    found = tuple(np.zeros(each.shape, each.dtype) for each in expected)
    loop = run._dispatcher()  # Numba's own, which shows its code.
    loop(pixels, weights, totals, orders, shorts, lows, gains, floats, found)
    np.testing.assert_equal(found, expected)
    return set(
        re.findall(
            r"llvm\.\w+\.((?:sse|ssse|avx|neon)[\w.]+)", loop.inspect_llvm(loop.signatures[0])
        )
    )


if __name__ == "__main__":
    print(*check())
