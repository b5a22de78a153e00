"""Fitting the regressors that estimate noise, blur and sharpening, on simulated recordings."""

import warnings
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from upscale.acquisition import features
from upscale.acquisition.estimator import (
    FREQUENCIES,
    Estimator,
    Regressor,
    lens_features,
    noise_features,
    predicted,
)
from upscale.arrays import Floats, Plane, Singles
from upscale.fitting import cameras
from upscale.fitting.cameras import Camera, Recording
from upscale.fitting.chance import Random, log_uniform
from upscale.fitting.scenes import Scenes
from upscale.footprint import response
from upscale.sensor import Sensor
from upscale.workers import parallel_map

_SOFTWARE = [Sensor(shape=shape) for shape in ("bicubic", "bicubic", "lanczos", "box")]
_EDGES_PER_PICTURE = 40


@dataclass(frozen=True)
class _Case:
    """A recording's features, and the truth about it."""

    spectra: Singles | None
    edges: Singles
    rounding: float
    says_camera: bool
    noise: float
    lens: Floats
    """The `log_response`, and 1 for a camera."""


def fit_estimator(scenes: Scenes, count: int, seed: int, jobs: int) -> Estimator:
    """An estimator from `count` recordings. The result depends on the seed alone."""
    cases = parallel_map(partial(_case, scenes, seed), range(count), jobs)
    calm = [case for case in cases if case.spectra is not None]
    noise = _regressor(
        [noise_features(case.spectra, case.rounding) for case in calm if case.spectra is not None],
        [[np.log(case.noise + 0.5)] for case in calm],
        (48, 24),
        150,
    )
    # The last regressor must see what the edges' one says of pictures that are new to it.
    edged = [case for case in cases if len(case.edges) >= 4]
    first, second = edged[len(edged) // 3 :], edged[: len(edged) // 3]
    chosen = [case.edges[:: 1 + len(case.edges) // _EDGES_PER_PICTURE] for case in first]
    truths = np.repeat([case.lens for case in first], list(map(len, chosen)), axis=0)
    edge = _regressor(np.vstack(chosen), truths, (96, 48), 30)
    summaries = [
        lens_features(predicted(edge, case.edges), case.rounding, case.says_camera)
        for case in second
    ]
    return Estimator(noise, edge, _regressor(summaries, [c.lens for c in second], (32,), 200))


def _regressor(inputs: object, outputs: object, layers: tuple[int, ...], epochs: int) -> Regressor:
    rows, wanted = np.asarray(inputs, np.float32), np.asarray(outputs, np.float32).squeeze()
    model = MLPRegressor(
        hidden_layer_sizes=layers, alpha=1e-3, batch_size=256, warm_start=True, random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for rate in 2e-3, 6e-4, 1e-4:
            settings = {"max_iter": epochs // 3, "n_iter_no_change": epochs}
            model.set_params(learning_rate_init=rate, **settings).fit(rows, wanted)
    pairs = zip(model.coefs_, model.intercepts_, strict=True)
    return tuple(np.vstack(pair).astype(np.float32) for pair in pairs)


def _case(scenes: Scenes, seed: int, number: int) -> _Case:
    random = np.random.default_rng([seed, number])
    scene = scenes.view(random, 0.1, int(random.choice([256, 256, 384, 512])))[0]
    if random.random() < 0.3:  # Haze and shade.
        scene = (scene - scene.mean()) * np.float32(random.uniform(0.3, 1)) + scene.mean()
    if random.random() < 0.25:
        scene = _partly_out_of_focus(scene, random)
    is_camera = random.random() < 0.6
    if random.random() < (0.1 if is_camera else 0.3):  # An original that was soft itself.
        scene = cv2.GaussianBlur(scene, (0, 0), random.uniform(0.4, 0.9))
    if is_camera:
        camera = Camera.with_blur(random.uniform(0, 1.25), random)
        recording = camera.photograph(scene, _camera_noise(random), random)
        lens = camera.log_response
    else:
        sensor = _SOFTWARE[random.integers(len(_SOFTWARE))]
        recording = _by_software(scene, sensor, random)
        lens = np.log(response(sensor, np.r_[0, 2 * np.pi * FREQUENCIES], 8)[0, 1:].real)
    rows, columns = features.sample_places(recording.pixels.shape, random.choice([64, 256]))
    squares = np.lib.stride_tricks.sliding_window_view(recording.pixels, (features.SIDE,) * 2)
    samples = squares[np.ix_(rows, columns)].reshape(-1, features.SIDE, features.SIDE)
    return _Case(
        features.calm_spectra(samples),
        features.edges(samples).copy(),
        recording.rounding,
        says_camera=is_camera and random.random() < 0.7,
        noise=recording.noise,
        lens=np.append(lens, is_camera),
    )


def _camera_noise(random: Random) -> float:
    return log_uniform(random, 0.2, 2.5) if random.random() < 0.8 else log_uniform(random, 2, 10)


def _by_software(scene: Plane, sensor: Sensor, random: Random) -> Recording:
    if random.random() < 0.5:
        quality = int(random.integers(30 if random.random() < 0.4 else 72, 99))
        return cameras.published(scene, sensor, quality, random)
    pixels = cameras.halved(scene, sensor)
    noise = log_uniform(random, 0.7, 30) * (random.random() < 0.5)
    pixels += noise * random.standard_normal(pixels.shape, np.float32)
    return Recording(cameras.in_bytes(pixels).astype(np.float32), noise, None)


def _partly_out_of_focus(scene: Plane, random: Random) -> Plane:
    """A blurred background is no sign of a soft lens."""
    regions = cv2.resize(
        random.random((4, 4), np.float32), scene.shape, None, 0, 0, cv2.INTER_CUBIC
    )
    share = np.clip((regions - np.quantile(regions, random.uniform(0.25, 0.6))) * 8, 0, 1)
    return scene + share * (cv2.GaussianBlur(scene, (0, 0), random.uniform(1, 5)) - scene)
