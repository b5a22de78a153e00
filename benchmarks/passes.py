"""Time the learned passes of `photo` against their multiplications alone, and print Markdown.

    UPSCALE_DATA=FOLDER python benchmarks/passes.py

Times are one thread's CPU time, the least of several runs. For AVX2 on a newer CPU, set
`NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=+ssse3,+avx2`.
"""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
from common import cpu_name, landscapes, show
from numpy.typing import NDArray

import upscale
from upscale.core.jit import compiled
from upscale.core.simd.integers import add_dots, largest, splat_quad
from upscale.core.simd.vectors import loader, splatter
from upscale.learned import lookup
from upscale.learned.bank import Pass

_load, _splat = loader(64), splatter(16)


@compiled
def multiply(pixels: NDArray[np.uint8], matrices: NDArray[np.int8], labels: NDArray) -> int:
    """Multiply pixels by the labelled rows of `matrices`, as a pass does, and do nothing else."""
    a = b = c = d = e = f = g = h = _splat(0)
    for label in labels:
        for k in range(0, matrices.shape[1], 512):
            quad = splat_quad(pixels, (k >> 7,))
            a = add_dots(a, quad, _load(matrices, (label, k)))
            b = add_dots(b, quad, _load(matrices, (label, k + 64)))
            c = add_dots(c, quad, _load(matrices, (label, k + 128)))
            d = add_dots(d, quad, _load(matrices, (label, k + 192)))
            e = add_dots(e, quad, _load(matrices, (label, k + 256)))
            f = add_dots(f, quad, _load(matrices, (label, k + 320)))
            g = add_dots(g, quad, _load(matrices, (label, k + 384)))
            h = add_dots(h, quad, _load(matrices, (label, k + 448)))
    return largest(a + b + c + d + e + f + g + h)


def least_seconds(job: Callable[[], object]) -> float:
    def once() -> float:
        started = time.thread_time()
        job()
        return time.thread_time() - started

    return min(once() for _ in range(5))


def measure(step: Pass, estimate: lookup.Fixed, observed: lookup.Fixed, unit: float) -> Counter:
    """The cells of one pass over one tile, and the seconds of the pass and of its limits."""
    rows, columns = (lookup.cells_along(side, step.shift) for side in estimate.shape)
    cells, tree = lookup.new_cells(rows * columns), step.tree.in_units(unit * lookup.STEPS)
    layout = lookup.layout_of(estimate, observed, step.shift, step.reads_observed)
    gathered = lookup.gather(estimate, observed, layout, step.shift, (0, rows), tree.flat, cells)
    classed = lookup.classify(cells, gathered, layout, tree)
    matrices = step.weights.reshape(len(step.weights), -1)
    products = (gathered + classed * tree.depth) * tree.centres[0].size + classed * matrices[0].size
    labels = np.resize(cells.labels[:classed], products // matrices[0].size)
    jobs = {
        "pass": partial(lookup.run_pass, step, estimate, observed, unit, estimate.copy()),
        "multiplying": partial(multiply, cells.patches[0], matrices, np.zeros_like(labels)),
        "reading": partial(multiply, cells.patches[0], matrices, labels),
    }
    counts = {"cells": rows * columns, "classed": classed, "products": products}
    return Counter(counts | {name: least_seconds(job) for name, job in jobs.items()})


def main() -> None:
    calls, run_pass = [], lookup.run_pass

    def recording(step: Pass, estimate: NDArray, observed: NDArray, *rest: object) -> None:
        calls.append((step, estimate.copy(), observed.copy(), rest[0]))
        run_pass(step, estimate, observed, *rest)

    with patch.object(lookup, "run_pass", recording):
        for photo in landscapes()[::4]:
            upscale.resize(photo, 2, jobs=1)
    found = [measure(*call) for call in calls]
    total = sum(found, Counter())
    print(
        f"{cpu_name()}. {total['classed'] / total['cells']:.0%} of the cells have a class, and "
        f"{min(each['classed'] / each['cells'] for each in found):.0%} in the calmest tile. "
        f"A cell takes {total['products'] / total['cells']:.0f} multiplications on average."
    )
    names = {
        "pass": "The pass",
        "reading": "As many multiplications, by the weights of the cells' classes",
        "multiplying": "As many multiplications, by one class's weights",
    }
    show(
        "Six of kodak's photos at x2",
        ["Work", "Nanoseconds a cell", "Share of the pass"],
        (
            [text, f"{1e9 * total[key] / total['cells']:.1f}", f"{total[key] / total['pass']:.0%}"]
            for key, text in names.items()
        ),
    )


if __name__ == "__main__":
    import passes  # The compiler finds a loop by its module's name, which must not be __main__.

    passes.main()
