"""Refit `estimator.npz`, which estimates a picture's degradation. It needs PyTorch.

python models/fit_estimator.py FOLDER
"""

import logging
import sys
from pathlib import Path

from upscale.core.workers import worker_count
from upscale.files import find_images, read_image
from upscale.fitting.classes import training_image
from upscale.fitting.estimator_training import fit_network, simulate
from upscale.fitting.scenes import Scenes
from upscale.fitting.simulator import Subjects
from upscale.learned.perceptrons import save_networks

PICTURES, DRAWINGS, STEPS = 100_000, 360, 16_000

if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    photos = [training_image(read_image(path).pixels) for path in find_images(Path(sys.argv[1]))]
    jobs = worker_count(None)
    cases = simulate(Subjects(Scenes(photos, 0, jobs), DRAWINGS, 0, jobs), PICTURES, 0, jobs)
    save_networks(
        [fit_network(cases, STEPS, seed) for seed in (0, 1)],
        Path(__file__).with_name("estimator.npz"),
    )
