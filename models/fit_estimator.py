"""Refit `estimator.npz`, which judges a picture's noise, blur and sharpening.

python models/fit_estimator.py FOLDER
"""

import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from upscale.acquisition.estimator import save_estimator
from upscale.files import find_images, read_image
from upscale.fitting.classes import training_image
from upscale.fitting.estimator import fit_estimator
from upscale.fitting.scenes import Scenes
from upscale.workers import worker_count

RECORDINGS = 20_000

if __name__ == "__main__":
    photos = [training_image(read_image(path).pixels) for path in find_images(Path(sys.argv[1]))]
    jobs = worker_count(None)
    with threadpool_limits(1):
        estimator = fit_estimator(Scenes(photos, 0, jobs), RECORDINGS, 0, jobs)
    save_estimator(estimator, Path(__file__).with_name("estimator.npz"))
