"""Refit `crisp.npz`, the classes behind `crispness`, on what the shipped models leave.

python models/fit_crisp.py FOLDER
"""

import logging
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from upscale.core.workers import worker_count
from upscale.files import find_images, read_image
from upscale.fitting.classes import training_image
from upscale.fitting.crisp_classes import fit_crisp, simulate
from upscale.fitting.scenes import Scenes
from upscale.fitting.simulator import Subjects
from upscale.learned.bankfile import load_bank
from upscale.learned.crisp import save_crisp

PICTURES, DRAWINGS = 2400, 120

if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    photos = [training_image(read_image(path).pixels) for path in find_images(Path(sys.argv[1]))]
    jobs = worker_count(None)
    with threadpool_limits(1):
        pictures = simulate(Subjects(Scenes(photos, 0, jobs), DRAWINGS, 0, jobs), PICTURES, 0, jobs)
        classes = fit_crisp(pictures, load_bank("photo"), 0, jobs)
    save_crisp(classes, Path(__file__).with_name("crisp.npz"))
