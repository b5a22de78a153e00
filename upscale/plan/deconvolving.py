"""The stage that undoes a PSF which no classes were fitted for, and what it assumes."""

from dataclasses import dataclass, replace

import numpy as np

from upscale.core.arrays import Pixels, Planes, Singles
from upscale.core.levels import Levels
from upscale.core.levels.light import AS_STORED, CAMERA_CURVE, ToneCurve
from upscale.linear import colour
from upscale.linear.resample import smooth
from upscale.plan.learned_stages import solver_denoiser
from upscale.plan.old_banks import bank_roles
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Work
from upscale.solving.convolution import Blur, Convolution, blur_of
from upscale.solving.deconvolution import Deconvolver

_GROUND_LEVEL, _GROUND_NOISE = 10, 2
"""The level at which a dark field's ground is encoded, and its noise there. Twice that is allowed
for, since classes would join what is left of it into strokes."""
_COMPRESSION_ERROR = 0.08
"""`Deconvolver.psf_error` for a compressed picture, whose errors gather at its edges."""
_SPILLS = 60
"""How often light beyond white is passed on to the neighbours, at most."""


@dataclass(frozen=True)
class DarkField:
    """The even ground of a picture of stars or beads, than which nothing in its scene is darker.

    Its light is encoded as a camera would, with that ground as black. The solver then keeps the
    scene above the ground, so points draw no rings, and takes the noise to grow with the light.
    """

    ground: Singles
    """The ground's level in each plane, as Cx1x1."""
    noise: float

    @staticmethod
    def of(samples: Planes) -> "DarkField | None":
        """The ground, if most samples lie on it, none far below it, and some far above."""
        ground = np.median(samples, axis=(1, 2), keepdims=True)
        heights = colour.luma_of(samples - ground)
        noise = max(1.48 * float(np.median(np.abs(heights))), float(heights.max()) / 3000)
        is_dark = heights.max() > 50 * noise and np.quantile(heights, 0.002) > -5 * noise
        return DarkField(ground, noise) if is_dark else None

    def deconvolved(
        self, deconvolver: Deconvolver, planes: Planes, blur: Blur, ceiling: float
    ) -> Planes:
        """Deconvolve. A point's light that would exceed the `ceiling` stays in its neighbours."""
        black, curve = np.full(1, _GROUND_LEVEL, np.float32), CAMERA_CURVE
        gain = curve.slope(black) * np.float32(_GROUND_NOISE / self.noise)
        encoded = curve.from_light((planes - self.ground) * gain + curve.to_light(black))
        solver = replace(deconvolver, noise=2 * _GROUND_NOISE, curve=curve)
        light = curve.to_light(solver(encoded, blur, (_GROUND_LEVEL - 0.5, np.inf)))
        # A step of Richardson and Lucy's iteration gives each point its recorded flux.
        operator = Convolution(blur, planes.shape[1:])
        for scene, recorded in zip(light, curve.to_light(encoded), strict=True):
            ratios = operator.padded(recorded) / operator(operator.padded(scene, blur.density))
            gains = blur.density**2 * operator.adjoint(operator.in_frame * (ratios - 1))
            scene *= 1 + operator.cropped(gains[None])[0]
        sharp = (light - curve.to_light(black)) / gain + self.ground
        for _ in range(_SPILLS):
            if not (excess := np.maximum(sharp - ceiling, 0)).any():
                break
            sharp += smooth(excess, (1, 1, 1)) - excess
        return sharp


@dataclass(frozen=True)
class Deconvolve:
    """Makes the result from all planes, at the size that the blur's density gives."""

    uses = "sensor", "denoise", "learned.bank", "learned.passes"

    deconvolver: Deconvolver
    blur: Blur
    subsampling: tuple[int, int]
    dark_field: DarkField | None = None

    def __call__(self, work: Work) -> None:
        planes = colour.from_luma_chroma(colour.to_luma_chroma(work.recorded, self.subsampling))
        if self.dark_field:
            work.result = self.dark_field.deconvolved(
                self.deconvolver, planes, self.blur, work.bounds[1]
            )
        else:
            work.result = self.deconvolver(planes, self.blur, work.bounds)

    def __str__(self) -> str:
        light = " in light" * (self.deconvolver.curve != AS_STORED)
        classes = ", in turn with classes" * bool(self.deconvolver.classes)
        return f"recover with the PSF's functionals{light}{classes}"


def declared_curve(sensors: StageSensors, levels: Levels) -> ToneCurve:
    """The curve between the blurred light and the planes: a camera's, if one is known of."""
    is_encoded = not (sensors.config.linear_light or levels.has_alpha)
    return CAMERA_CURVE if sensors.acquisition.names_camera and is_encoded else AS_STORED


def deconvolver_for(sensors: StageSensors, curve: ToneCurve, has_classes: bool) -> Deconvolver:
    """The solver for a picture's noise, and for a config's bank."""
    options = sensors.config.learned if has_classes else None
    classes = solver_denoiser(bank_roles(options).later, options) if options else None
    noise, clips = sensors.deconvolution_noise, sensors.acquisition.names_camera
    error = _COMPRESSION_ERROR * bool(sensors.acquisition.compression)
    return Deconvolver(classes, noise, curve if classes else AS_STORED, clips, error)


def declared_deconvolution(
    sensors: StageSensors, levels: Levels, image: Pixels | None, has_classes: bool
) -> Deconvolve:
    """The stage for a sensor that the user described."""
    deconvolver = deconvolver_for(sensors, declared_curve(sensors, levels), has_classes)
    dark_field, is_linear = None, deconvolver.curve == AS_STORED and not levels.has_alpha
    if has_classes and image is not None and is_linear:
        dark_field = DarkField.of(levels.planes(image[:: 1 + len(image) // 200]))
    subsampling = sensors.subsampling[0] if sensors.subsampling else (1, 1)
    return Deconvolve(deconvolver, blur_of(sensors.footprint, has_classes), subsampling, dark_field)
