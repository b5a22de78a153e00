"""The stage that undoes a PSF which no classes were fitted for, and what it assumes."""

from dataclasses import dataclass

from upscale.core.arrays import Pixels
from upscale.core.levels import Levels
from upscale.core.levels.light import AS_STORED, CAMERA_CURVE, ToneCurve
from upscale.linear import colour
from upscale.plan.old_banks import bank_roles
from upscale.plan.stage_sensors import StageSensors
from upscale.plan.stages import Work
from upscale.solving.convolution import Blur, blur_of
from upscale.solving.dark_field import DarkField
from upscale.solving.deconvolution import Deconvolver

_COMPRESSION_ERROR = 0.08
"""`Deconvolver.psf_error` for a compressed picture, whose errors gather at its edges."""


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
    classes = bank_roles(options).later.denoiser.first(options.passes) if options else None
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
