"""Fitting the network that checks a PSF, on the estimate's own successes and failures.

It needs PyTorch.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np
import torch
from joblib import Parallel, delayed
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from upscale.acquisition import acquire
from upscale.blind import defocus, shake, verifier
from upscale.blind.pyramid import Pyramid
from upscale.blind.search import trial_solver
from upscale.config import load_config
from upscale.core.arrays import Plane, Planes
from upscale.core.levels import Levels
from upscale.core.levels.light import AS_STORED, CAMERA_CURVE
from upscale.core.provenance import Provenance
from upscale.core.sensor import BOX, Sensor
from upscale.fitting.networks import Pooling, as_matrix, train
from upscale.fitting.random_choices import Random, log_uniform, one_of
from upscale.fitting.simulator import Subjects, blurs, cameras, codecs, edits, subjects
from upscale.fitting.simulator.degraded import Degraded, as_image, blurred
from upscale.learned import correction
from upscale.linear.colour import luma_of
from upscale.plan.deconvolving import deconvolver_for
from upscale.plan.stage_sensors import StageSensors

_SIDE, _BORDER = 224, 16
"""The side of a picture, and the width of the border around it that is simulated and cut off."""
_KINDS: dict[blurs.Kind, float] = {"shake": 0.5, "defocus": 0.16, "portrait": 0.17, "sharp": 0.17}
_WIDTH, _BATCH = 32, 12


class TrialCase(NamedTuple):
    """A simulated photo, and the trials of some PSFs on it. The first trial has none."""

    trials: NDArray[np.float16]
    errors: NDArray[np.float16]
    """For each trial, luma's squared error in each cell of 8x8 pixels."""
    is_blurred: bool


def simulate(source: Subjects, count: int, seed: int, jobs: int) -> list[TrialCase]:
    """Simulate photos, and look for their PSFs. Every other one gets no trial, and cost little."""

    def some(numbers: list[int]) -> list[TrialCase]:
        cv2.setNumThreads(1)
        return [_case(source, np.random.default_rng([seed, 5, n]), n % 2 == 0) for n in numbers]

    parts = np.array_split(np.arange(count), jobs)
    return [x for part in Parallel(jobs)(delayed(some)(p.tolist()) for p in parts) for x in part]


def _case(source: Subjects, random: Random, with_trials: bool) -> TrialCase:
    kind, factor, side = one_of(random, _KINDS), random.choice([1, 1, 1.5]), _SIDE + 2 * _BORDER
    view_side = int(side * min(factor, one_of(random, {2: 0.8, 0.75: 0.15, 0.5: 0.05})))
    scene = subjects.photo(source.view(view_side, random), 0.5, random.random() < 0.6, random)
    scene = source.drawing(view_side, random) if random.random() < 0.08 else scene
    scene = edits.enlarged(Degraded(scene.astype("f4")), int(side * factor), "keys").clean
    width = log_uniform(random, 3.3, 30 if kind == "shake" else 22)
    exposure = blurs.exposed(scene.clip(0, 255), kind, factor * width, random)
    twin = copy.deepcopy(random)  # So that the truth goes through the same camera.
    truth = _recorded(exposure.meant, side, twin)
    recorded = _recorded(exposure.blurred, side, random)
    if random.random() < 0.8:
        recorded = codecs.jpeg(recorded, 99 - 40 * random.random() ** 1.5, random, by_camera=True)
    inside = np.s_[:, _BORDER:-_BORDER, _BORDER:-_BORDER]
    pairs = _trials(recorded, recorded.pixels[inside], exposure.in_light, with_trials, random)
    trials, results = zip(*pairs, strict=True)
    errors = [_squared_errors(each, luma_of(truth.clean[inside].clip(0, 255))) for each in results]
    return TrialCase(
        np.array(trials, np.float16), np.array(errors, np.float16), kind in ("shake", "defocus")
    )


def _recorded(scene: Planes, side: int, random: Random) -> Degraded:
    """By a camera at its own resolution, or as a photo that has been reduced since."""
    if random.random() < 0.4:
        return cameras.photographed(scene, side, random)
    plain = Degraded(edits.reduced(blurred(scene, random.uniform(0.1, 0.8)), side, BOX))
    noise = log_uniform(random, 0.3, 3) * edits.grain(side, random.choice([0, 0, 0.6]), random)
    return plain.with_error("noise", plain.clean + noise.astype(np.float32))


def _trials(
    recorded: Degraded, planes: Planes, in_light: bool, with_psfs: bool, random: Random
) -> Iterator[tuple[Planes, Plane]]:
    """Each trial, and the luma that it leads to. With no PSF, that is only denoised."""
    image, whole = as_image(planes), (slice(0, _SIDE),) * 2
    acquisition = acquire(Sensor(), [image], Provenance(recorded.compression))
    sensors = StageSensors(acquisition, load_config("photo"))
    pyramid = Pyramid(image, Levels(image))
    solver, luma = deconvolver_for(sensors, AS_STORED, True), pyramid[0].planes[0].copy()
    assert solver.classes
    correction.correct(solver.classes.passes, luma, luma, (0, 255), solver.noise)
    yield verifier.trial(pyramid[0], whole, None, solver), luma
    for recipe in (*shake.RECIPES, None) * with_psfs:
        curve = CAMERA_CURVE if in_light == (random.random() < 0.85) else AS_STORED
        if recipe:
            psf, level = shake.estimate_psf(pyramid, recipe, curve)
        else:
            psf, level = defocus.disc(defocus.disc_radius(pyramid[0], curve), (_SIDE, _SIDE)), 0
        if level == 0:
            trial = verifier.trial(pyramid[0], whole, psf, trial_solver(solver, curve, 1))
            yield trial, trial[2]


def _squared_errors(luma: Plane, truth: Plane) -> Plane:
    """The mean in each cell, once `luma` has been moved onto the truth: a PSF has no centre."""
    inner = truth[_BORDER:-_BORDER, _BORDER:-_BORDER]
    x, y = np.subtract(cv2.minMaxLoc(cv2.matchTemplate(luma, inner, cv2.TM_SQDIFF))[2], _BORDER)

    def errors(shift: tuple[float, float]) -> Plane:
        matrix, flags = np.column_stack([np.eye(2), shift]), cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        moved = cv2.warpAffine(luma, matrix, luma.shape, None, flags, cv2.BORDER_REFLECT)
        return cv2.resize(np.square(moved - truth), None, None, 1 / 8, 1 / 8, cv2.INTER_AREA)

    steps = -0.33, 0, 0.33
    cells = (errors((x + right, y + down))[3:-3, 3:-3] for right in steps for down in steps)
    return min(cells, key=lambda each: each.sum())


class _Model(nn.Module):
    """`Verifier` in PyTorch. It also predicts each cell's errors, which speeds up its learning."""

    def __init__(self) -> None:
        super().__init__()
        inputs = verifier.CHANNELS, *[_WIDTH] * (len(verifier.CONVOLUTIONS) - 1)
        shapes = zip(inputs, verifier.CONVOLUTIONS, strict=True)
        self.convolutions = nn.ModuleList(nn.Conv2d(n, _WIDTH, *shape) for n, shape in shapes)
        for layer in self.convolutions:
            nn.init.kaiming_normal_(layer.weight)
        self.pooling, self.local = Pooling((_WIDTH, 64, 64), 0, (64, 3)), nn.Linear(_WIDTH, 2)

    def forward(self, values: Tensor) -> tuple[Tensor, Tensor]:
        with torch.autocast("cpu"):
            for layer in self.convolutions:
                values = layer(values.contiguous(memory_format=torch.channels_last)).relu()
        rows = values.float().flatten(2).mT
        return self.pooling(rows, rows[:, 0, :0], torch.eye(_WIDTH)), self.local(rows)


def fit_verifier(cases: Sequence[TrialCase], steps: int, seed: int) -> verifier.Verifier:
    torch.manual_seed(seed)
    random, model = np.random.default_rng(seed), _Model()
    trials = [(case, number) for case in cases for number in range(len(case.trials))]
    chances = np.array([2.0 if number else 1.0 for _, number in trials])

    def example(case: TrialCase, number: int) -> tuple[Planes, Planes, bool, bool]:
        turns, flip = int(random.integers(4)), random.choice([1, -1])
        trial, errors = (
            np.ascontiguousarray(np.rot90(each[:, ::flip], turns, (1, 2)), np.float32)
            for each in (case.trials[number], case.errors[[0, number]])
        )
        return verifier.inputs_of(trial), errors.reshape(2, -1).T + 1, number > 0, case.is_blurred

    def loss() -> Tensor:
        chosen = random.choice(len(trials), _BATCH, p=chances / chances.sum())
        columns = zip(*(example(*trials[k]) for k in chosen), strict=True)
        inputs, errors, has_psf, is_blurred = (torch.tensor(np.array(x, "f4")) for x in columns)
        outputs, local = model(inputs)
        before, after = errors.mean(1).log().T
        gain = (10 / math.log(10) * (before - after)).clamp(-4, 8)
        truths = torch.stack([(gain > 0).float(), is_blurred], 1)
        belief, blur = functional.binary_cross_entropy_with_logits(
            outputs[:, 1:], truths, reduction="none"
        ).T
        misfit = functional.smooth_l1_loss(outputs[:, 0], gain, reduction="none")
        wanted = torch.stack([errors[..., 0].log() / 2, (errors[..., 0] / errors[..., 1]).log()], 2)
        return (has_psf * (misfit / 2 + belief) + blur).mean() + functional.smooth_l1_loss(
            local, wanted
        )

    train(model, [*model.convolutions, *model.pooling.inner_layers], loss, steps)
    pooling = model.pooling.exported(torch.eye(_WIDTH))
    return verifier.Verifier(tuple(map(as_matrix, model.convolutions)), pooling)
