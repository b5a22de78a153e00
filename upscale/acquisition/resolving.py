"""Making an `Acquisition` from what the user declares, what the file says and what is estimated.

Nothing here jumps: probabilities become shares by ramps, which are flat at both ends to spare the
time of a blend that would change little.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from upscale.acquisition import samples
from upscale.acquisition.bilevel import find_bilevel, rendered_share
from upscale.acquisition.estimate import Estimate
from upscale.acquisition.estimator import estimate
from upscale.acquisition.lattice import Lattice, find_blocks
from upscale.acquisition.record import Acquisition, Source
from upscale.core.arrays import Pixels, Planes, ramp
from upscale.core.errors import ConfigError
from upscale.core.levels import WHITE, Levels, Range, range_of
from upscale.core.provenance import Provenance
from upscale.core.sensor import BICUBIC, BOX, Sensor, is_coarse
from upscale.learned.lenses import aliasing_of, blur_of, psf_mismatch

_SAMPLES, _SAMPLES_FOR_NOISE = 80, 12
"""How many squares are sampled for a full estimate, and for one that leaves out the lens."""
_STRONG_NOISE, _MORE_SAMPLES = 2.5, 4
"""Above this noise, in levels, the choice of squares would show. So many times more are taken."""

# The probabilities between which each share rises from 0 to 1, and corrections to the estimate.
# Chosen on degraded images that were split off from the training set, and on real pairs.
_DEGRADED_RAMP, _LENS_RAMP, _ENLARGED_RAMP = (0.35, 0.9), (0.35, 0.7), (0.6, 0.95)
_ALIASED_RAMP, _CAMERA_RAMP, _NEUTRAL_RAMP = (0.1, 0.42), (0.1, 0.55), (0.25, 0.75)
_ENLARGEMENT_EXPONENT = 0.9
"""An earlier enlargement is undone to this power, since to reduce too far is the worse error."""
_SHARP_LENS_PENALTY, _CAMERA_BONUS = 0.08, 0.15
"""Changes to the probability of a lens: less if it is sharp, as a sharp scene passes for that, and
more if the picture is known to be a camera's."""
_ONE_KIND_RAMP, _STRONG_RAMP, _OBVIOUS_BONUS = (0.75, 0.95), (1.8, 2.7), 0.4
"""Degradation that is mostly of one kind, and strong in levels, gains this much probability.
Texture that passes for degradation is faint, or of no one kind."""
_DEGRADED_RAMP_IF_DECLARED = 0.95, 0.99
"""The probabilities of degradation that are needed if the user declares a footprint. Cleaning gives
up reproducing the input, so the degradation must be beyond doubt, or plain noise."""
_ROUNDING_RAMP = 0.3, 0.6
"""The levels between which degradation begins to count. Less is lost in the rounding to 8 bits."""

# The blurs between which a lens counts as soft, those between which its estimate is pulled towards
# a usual lens, and how far at most. Chosen on real pairs.
_SOFT_LENS_RAMP, _SHRINKAGE_RAMP, _MOST_SHRINKAGE = (0.3, 0.6), (0.3, 0.5), 0.65
_USUAL_LENS = {"blur": 0.73, "sharpening": 0.65, "sharpening_radius": 1.7}


def as_declared(sensor: Sensor, values: Range, source: Source = "assumed") -> Acquisition:
    """The acquisition that has what `sensor` declares, and the usual value for all else."""
    if is_coarse(sensor):
        raise ConfigError("`cells` below 1 is only for single photos, with learned classes")
    declared = {
        "footprint": not sensor.is_auto,
        "blur": any(sensor.blur),
        "sharpening": sensor.sharpening is not None,
        "noise": sensor.noise is not None,
        "camera": sensor.shape == "auto-camera" and sensor.noise != 0,
    }
    sources: dict[str, Source] = {p: "declared" if d else "assumed" for p, d in declared.items()}
    shape = BICUBIC.shape if sensor.is_auto else sensor.shape
    shape = BOX.shape if shape.startswith("auto") and not sensor.weights else shape
    sensor = sensor.model_copy(update={"shape": shape, "sharpening": sensor.sharpening or None})
    return Acquisition(sensor, sources | {"range": source}, values, aliasing=aliasing_of(sensor))


def acquire(
    sensor: Sensor,
    frames: Sequence[Pixels],
    provenance: Provenance,
    *,
    linear_light: bool = False,
    with_lens: bool = True,
    with_native_grid: bool = False,
    by_camera: bool = False,
) -> Acquisition:
    """Estimate what `sensor` leaves unset, for HxWxC `frames` that were all recorded alike.

    Blur and sharpening are estimated only `with_lens`, since only learned classes can undo them
    without ringing. `with_native_grid` looks for an earlier enlargement. `by_camera` takes the
    pixels as a camera's, as the sensor `auto-camera` does.
    """
    values = range_of(frames[0], provenance.white)
    usual = values.black == 0 and values.white in (1, WHITE if frames[0].itemsize == 1 else 65535)
    source: Source = "file" if values.white == provenance.white else "estimated"
    acquisition = as_declared(sensor, values, "assumed" if usual else source)
    if sensor.noise == 0:
        return acquisition
    if by_camera or provenance.from_camera or sensor.shape == "auto-camera":
        source = "declared" if by_camera or sensor.shape == "auto-camera" else "file"
        acquisition = replace(acquisition, sources={**acquisition.sources, "camera": source})
        provenance = replace(provenance, from_camera=True)

    count = math.ceil((_SAMPLES if with_lens else _SAMPLES_FOR_NOISE) / len(frames))
    pictures = [frame[samples.inside_borders(frame)] for frame in frames]
    area = math.prod(pictures[0].shape[:2])

    def sample(images: Sequence[Pixels], pitch: float = 1, count: int = count) -> Planes:
        levels = Levels(frames[0], values, linear_light)
        return np.hstack([samples.squares(each, levels, count, pitch) for each in images])

    squares = sample(pictures)
    if with_lens and not acquisition.is_described:
        acquisition = replace(acquisition, bilevel=find_bilevel(squares))
    is_unset = acquisition.sources["footprint"] == acquisition.sources["blur"] == "assumed"
    may_be_enlarged = with_native_grid and is_unset and not acquisition.bilevel.share
    if may_be_enlarged and (blocks := find_blocks(frames[0])):
        centres = np.ix_(*map(Lattice.centre_pixels, blocks, frames[0].shape))
        squares = sample([frame[centres] for frame in frames])
        found = estimate(squares, Provenance(), area / blocks[0].pitch / blocks[1].pitch)
        return merge(replace(acquisition, native_grid=blocks), found)
    found = estimate(squares, provenance, area)
    if (
        found.degraded * found.degradation * (1 - found.kinds.jpeg) > _STRONG_NOISE
        and squares.shape[1] >= count
    ):
        found = estimate(sample(pictures, count=_MORE_SAMPLES * count), provenance, area)
    # A rendered edge has no halo, although it is sharper than any lens would leave it.
    found = replace(found, sharpening=found.sharpening * (1 - rendered_share(squares)))
    if values.black and not provenance.from_camera:
        # Heights and temperatures have no black, and may be smooth without any lens.
        found = replace(found, lens=0, camera=0, enlarged=0)
    exponent = _ENLARGEMENT_EXPONENT * ramp(found.enlarged, *_ENLARGED_RAMP)
    pitch = round(found.enlargement**exponent, 2)
    if may_be_enlarged and pitch > 1:
        provenance = replace(provenance, compression=None)
        smaller = estimate(sample(pictures, pitch), provenance, area / pitch**2, True)
        return merge(replace(acquisition, native_grid=(Lattice(pitch),) * 2), smaller)
    return merge(
        replace(acquisition, compression=provenance.compression),
        _shrunk_to_usual_lens(found),
        with_lens,
    )


def _shrunk_to_usual_lens(found: Estimate) -> Estimate:
    """Pull the estimate of a soft lens towards a usual lens.

    A scene out of focus passes for a soft lens more often than the simulator has it.
    """
    share = _MOST_SHRINKAGE * ramp(found.blur, *_SHRINKAGE_RAMP)
    usual = {
        key: getattr(found, key) + share * (value - getattr(found, key))
        for key, value in _USUAL_LENS.items()
    }
    return replace(found, **usual)


def merge(acquisition: Acquisition, found: Estimate, with_lens: bool = True) -> Acquisition:
    """`acquisition`, with all that it does not declare taken from an estimate."""
    is_unset = {part: source == "assumed" for part, source in acquisition.sources.items()}
    low, high = _DEGRADED_RAMP if is_unset["footprint"] else _DEGRADED_RAMP_IF_DECLARED
    kind = max(found.kinds) if is_unset["footprint"] else found.kinds.noise
    obvious = ramp(kind, *_ONE_KIND_RAMP) * ramp(found.degradation, *_STRONG_RAMP)
    degraded = ramp(found.degraded + _OBVIOUS_BONUS * obvious, low, high)
    degraded *= ramp(degraded * found.degradation, *_ROUNDING_RAMP)
    # Undoing an unusual PSF would turn even the faintest noise into ripples.
    mismatch = psf_mismatch(acquisition.sensor)
    degraded, is_usual = max(degraded, mismatch), not (mismatch or acquisition.sensor.is_smeared)
    noise, grain, jpeg, codec, dither = (
        degraded * found.degradation * np.sqrt(found.kinds)
    ).tolist()
    chroma_noise = acquisition.noise * 0.6  # If each channel has the declared noise.
    acquisition = replace(
        acquisition,
        graininess=found.kinds.grain / (found.kinds.noise + found.kinds.grain + 1e-6),
        losses=(jpeg, codec, dither),
        chroma_degradation=(
            max(degraded * found.chroma_degradation[0], chroma_noise),
            max(degraded * found.chroma_degradation[1], chroma_noise / 2),
        ),
        subsampled=degraded * ramp(found.subsampled, *_NEUTRAL_RAMP),
        drawn=ramp(found.drawn, *_NEUTRAL_RAMP),
    )
    if is_unset["noise"]:
        acquisition = with_estimates(acquisition, noise=round(math.hypot(noise, grain), 1))
    if not with_lens:
        if is_unset["camera"] or not is_unset["footprint"]:
            return acquisition
        # The camera has undone its own blur already, and more.
        shape = "box" if any(acquisition.sensor.blur) else "point"
        return replace(with_estimates(acquisition, shape=shape), camera=1)

    # A declared footprint or blur explains the picture's sharpness, unless a camera took it.
    is_explained = is_unset["camera"] and not (is_unset["footprint"] and is_unset["blur"])
    is_explained |= not is_usual  # The estimator knows no lens behind such a footprint.
    aliased = ramp(found.lens * found.aliasing, *_ALIASED_RAMP)
    penalty = _SHARP_LENS_PENALTY * (1 - ramp(found.blur, *_SOFT_LENS_RAMP))
    probability = max(found.lens, found.camera) - penalty
    probability += _CAMERA_BONUS * (not is_unset["camera"])
    lens = 0 if is_explained else max(ramp(probability, *_LENS_RAMP), aliased)
    if not lens:
        return acquisition
    acquisition = replace(acquisition, lens=lens, camera=lens * ramp(found.camera, *_CAMERA_RAMP))
    if is_unset["camera"] and acquisition.camera:
        acquisition = replace(acquisition, sources={**acquisition.sources, "camera": "estimated"})
    if is_unset["footprint"]:
        acquisition = replace(acquisition, aliasing=aliased)
    if is_unset["blur"]:  # Less the blur that the footprint has by itself.
        blur = math.sqrt(max((lens * found.blur) ** 2 - blur_of(acquisition.sensor) ** 2, 0))
        acquisition = with_estimates(acquisition, blur=(round(blur, 2),) * 2)
    if is_unset["sharpening"]:
        amount, radius = round(20 * lens * found.sharpening) / 20, round(found.sharpening_radius, 1)
        acquisition = with_estimates(
            acquisition, sharpening=amount or None, sharpening_radius=radius
        )
    return acquisition


def with_estimates(acquisition: Acquisition, **estimates: object) -> Acquisition:
    """`acquisition` with some of its sensor's keys estimated."""
    parts = ("footprint" if key == "shape" else key for key in estimates)
    sources: dict[str, Source] = {
        part: "estimated" for part in parts if part in acquisition.sources
    }
    sensor = acquisition.sensor.model_copy(update=estimates)
    return replace(acquisition, sensor=sensor, sources={**acquisition.sources, **sources})
