"""Estimating noise, blur and sharpening from a picture's features, with small fitted regressors.

`fitting/estimator.py` fits them on simulated cameras. They ship as arrays.
"""

from dataclasses import dataclass, fields
from functools import cache
from os import PathLike

import numpy as np

from upscale.arrays import Floats, Singles, product
from upscale.modelfile import locate, read_model, write_model
from upscale.sensor import Sensor

KIND, VERSION = "estimator", 1

FREQUENCIES = np.array([0.16, 0.34])
"""In cycles a pixel. The camera's response at the first shows its sharpening, and that at the
second its blur."""

Regressor = tuple[Singles, ...]
"""The layers of a perceptron with rectifiers. Each is inputs by outputs, with the bias last."""


def log_response(blur: Floats | float, amount: Floats | float, radius: float) -> Floats:
    """The logarithm of a camera's gain at `FREQUENCIES`, on the last axis. Its pixels are boxes."""
    spread = 2 * (np.pi * FREQUENCIES) ** 2
    mask = 1 + np.multiply.outer(amount, 1 - np.exp(-spread * radius**2))
    return np.log(np.sinc(FREQUENCIES) * mask) - np.multiply.outer(np.square(blur), spread)


# Estimates are rounded to these cameras, so that the files of a folder share their filters.
_CAMERAS = np.indices((29, 31)).reshape(2, -1).T / (20, 10)
_RESPONSES = log_response(_CAMERAS[:, 0], _CAMERAS[:, 1], Sensor().sharpening_radius)


def nearest_camera(log_gains: Floats) -> tuple[float, float]:
    """The blur and the amount of sharpening that best give a `log_response`."""
    blur, amount = _CAMERAS[np.argmin((_RESPONSES - log_gains) ** 2 @ (4, 1))].tolist()
    return blur, amount


def predicted(regressor: Regressor, inputs: Singles) -> Singles:
    """The outputs for one row of inputs, or for several."""
    rows = np.atleast_2d(inputs)
    for number, layer in enumerate(regressor):
        rows = product(np.maximum(rows, 0) if number else rows, layer[:-1]) + layer[-1]
    return rows if inputs.ndim == 2 else rows[0]


def noise_features(spectra: Singles, rounding: float) -> Singles:
    """From `features.calm_spectra`, and the error of the JPEG's rounding, or 0."""
    return np.log(np.append(spectra, np.float32(rounding)) + np.float32(0.3))


def lens_features(guesses: Singles, rounding: float, from_camera: bool) -> Singles:
    """From each edge's own guess at the `log_response`, steepest first."""
    ranks = (np.array([0.1, 0.3, 0.5, 0.7, 0.9]) * len(guesses)).astype(int)
    steepest = guesses[: 1 + len(guesses) // 4].mean(axis=0)
    others = [len(guesses) ** -0.5, np.log(rounding + 0.3), from_camera]
    parts = [np.sort(guesses, axis=0)[ranks].ravel(), guesses.mean(axis=0), steepest, others]
    return np.concatenate(parts, dtype=np.float32)


def judged(edges: Singles, rounding: float, from_camera: bool) -> Singles:
    """From a picture's `features.edges`: its `log_response`, and the odds that it is a camera's."""
    fitted = shipped_estimator()
    guesses = predicted(fitted.edge, edges)
    return predicted(fitted.lens, lens_features(guesses, rounding, from_camera))


@dataclass(frozen=True)
class Estimator:
    """The three regressors."""

    noise: Regressor
    """From `noise_features` to the logarithm of the noise plus half a level."""
    edge: Regressor
    """From one of `features.edges` to the `log_response`, and the odds that it is a camera's."""
    lens: Regressor
    """From `lens_features` to the same for the whole picture."""


def save_estimator(estimator: Estimator, path: str | PathLike[str]) -> None:
    """Write the layers, named as in `edge.0`."""
    arrays = {
        f"{name}.{number}": layer
        for name, layers in vars(estimator).items()
        for number, layer in enumerate(layers)
    }
    write_model(path, KIND, VERSION, arrays)


@cache
def shipped_estimator() -> Estimator:
    arrays = sorted(read_model(locate(KIND), KIND, VERSION).items())
    return Estimator(
        *(
            tuple(layer for name, layer in arrays if name.startswith(f"{part.name}."))
            for part in fields(Estimator)
        )
    )
