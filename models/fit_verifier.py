"""Refit `verifier.npz`, which checks the PSFs that `--deblur` finds. It needs PyTorch.

python models/fit_verifier.py FOLDER
"""

import logging
import sys
from pathlib import Path

from upscale.blind.verifier import save_verifier
from upscale.core.workers import worker_count
from upscale.files import find_images, read_image
from upscale.fitting.classes import training_image
from upscale.fitting.scenes import Scenes
from upscale.fitting.simulator import Subjects
from upscale.fitting.verifier_training import fit_verifier, simulate

PICTURES, DRAWINGS, STEPS = 9_000, 120, 20_000

if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    photos = [training_image(read_image(path).pixels) for path in find_images(Path(sys.argv[1]))]
    jobs = worker_count(None)
    cases = simulate(Subjects(Scenes(photos, 0, jobs), DRAWINGS, 0, jobs), PICTURES, 0, jobs)
    save_verifier(fit_verifier(cases, STEPS, 0), Path(__file__).with_name("verifier.npz"))
