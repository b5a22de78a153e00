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
from upscale.acquisition.estimate import WHITE_SPECTRUM, Estimate, ToneFactors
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
"""Above this noise, in levels, the choice of squares would show, as it would if a camera is in
doubt. So many times more are then taken."""

# The probabilities between which each share rises from 0 to 1. Chosen on degraded images that were
# split off from the training set, and on real pairs.
_DEGRADED_RAMP, _LIKELY_RAMP, _ENLARGED_RAMP = (0.45, 0.9), (0.28, 0.66), (0.6, 0.95)
_ALIASED_RAMP, _CAMERA_RAMP = (0.1, 0.42), (0.33, 0.62)
"""The same for aliasing and for a camera's look, which do little harm if they are wrong."""
_DEGRADED_RAMP_IF_DECLARED = 0.95, 0.99
"""The probabilities of degradation that are needed if the user declares a footprint. Cleaning gives
up reproducing the input, so the degradation must be beyond doubt."""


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
    is_noisy = found.degraded * found.degradation * (1 - found.kinds.jpeg) > _STRONG_NOISE
    is_doubtful = with_lens and 0 < _camera_share(found) < 1 and found.lens > _LIKELY_RAMP[0]
    if (is_noisy or is_doubtful) and squares.shape[1] >= count:
        found = estimate(sample(pictures, count=_MORE_SAMPLES * count), provenance, area)
    # A rendered edge has no halo, although it is sharper than any lens would leave it.
    found = replace(found, sharpening=found.sharpening * (1 - rendered_share(squares)))
    if not provenance.from_camera:
        # Heights and temperatures have no black, and may be smooth without any lens.
        photo = 1 - ramp(abs(values.black) / (values.white - values.black), 0.05, 0.2)
        traits = "lens", "camera", "enlarged", "shaken"
        found = replace(found, **{name: photo * getattr(found, name) for name in traits})
    # To reduce too far loses detail for good, so an earlier enlargement is not quite undone.
    pitch = round(found.enlargement ** (0.87 * ramp(found.enlarged, *_ENLARGED_RAMP)), 2)
    if may_be_enlarged and pitch > 1:
        provenance = replace(provenance, compression=None)
        smaller = estimate(sample(pictures, pitch), provenance, area / pitch**2, True)
        smaller = replace(smaller, shaken=found.shaken)
        return merge(replace(acquisition, native_grid=(Lattice(pitch),) * 2), smaller)
    acquisition = replace(acquisition, compression=provenance.compression)
    return merge(acquisition, _with_caution(found), with_lens)


def _with_caution(found: Estimate) -> Estimate:
    """Move a soft lens's estimate towards a usual lens, and leave some blur in a noisy photo.

    Undoing blur amplifies what is left of noise. The numbers were chosen on real pairs.
    """
    usual = {"blur": 0.72, "sharpening": 0.6, "sharpening_radius": 1.7}
    share = 0.6 * ramp(found.blur, 0.3, 0.5)
    moved = {key: (1 - share) * getattr(found, key) + share * usual[key] for key in usual}
    moved["blur"] *= 1 - ramp(found.degradation * math.sqrt(found.kinds.noise), 1.8, 3.3) / 4
    return replace(found, **moved)


def merge(acquisition: Acquisition, found: Estimate, with_lens: bool = True) -> Acquisition:
    """`acquisition`, with all that it does not declare taken from an estimate."""
    is_unset = {part: source == "assumed" for part, source in acquisition.sources.items()}
    optical = max(found.lens, found.camera)
    has_lens = ramp(optical, *_LIKELY_RAMP)
    # With no trace of a lens and no one kind of error, a picture keeps the quick, exact way longer.
    doubt = (1 - has_lens) * (1 - ramp(max(found.kinds), 0.8, 0.95))
    limits = np.add(_DEGRADED_RAMP, np.multiply(doubt, (0.36, 0.06)))
    degraded = ramp(found.degraded, *limits.tolist())
    if not is_unset["footprint"]:  # Coarse grain is the hardest to tell from soft texture.
        grain = found.kinds.noise * ramp(found.spectrum[1], 0.55, 0.65)
        degraded = ramp(found.degraded ** (1 + 12 * grain), *_DEGRADED_RAMP_IF_DECLARED)
    degraded *= ramp(degraded * found.degradation, 0.3, 0.6)  # Less is lost in rounding to 8 bits.
    # Undoing an unusual PSF would turn even the faintest noise into ripples.
    mismatch = psf_mismatch(acquisition.sensor)
    degraded, is_usual = max(degraded, mismatch), not (mismatch or acquisition.sensor.is_smeared)
    noise, jpeg, codec, dither = (degraded * found.degradation * np.sqrt(found.kinds)).tolist()
    white = np.array(WHITE_SPECTRUM)
    chroma_noise = 0.6 * acquisition.noise * white  # If each channel has the declared noise.
    chroma = np.maximum(np.multiply(degraded, found.chroma_degradation), chroma_noise)
    acquisition = replace(
        acquisition,
        losses=(jpeg, codec, dither),
        spectrum=tuple((white + degraded * (found.spectrum - white)).tolist()),
        tones=ToneFactors(*np.power(found.tones, degraded).tolist()),
        chroma_degradation=tuple(chroma.tolist()),
        subsampled=degraded * ramp(found.subsampled, *_LIKELY_RAMP),
        drawn=ramp(found.drawn, *_LIKELY_RAMP),
        shaken=found.shaken * with_lens,
        optical=optical,
    )
    if is_unset["noise"]:
        acquisition = with_estimates(acquisition, noise=round(noise, 1))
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
    lens = 0 if is_explained else max(has_lens, aliased)
    if not lens:
        return acquisition
    acquisition = replace(acquisition, lens=lens, camera=lens * _camera_share(found))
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


def _camera_share(found: Estimate) -> float:
    """How far a picture is a camera's own, given that it has blur or sharpening."""
    return ramp(found.camera / max(found.lens, found.camera, 0.65), *_CAMERA_RAMP)


def with_estimates(acquisition: Acquisition, **estimates: object) -> Acquisition:
    """`acquisition` with some of its sensor's keys estimated."""
    parts = ("footprint" if key == "shape" else key for key in estimates)
    sources: dict[str, Source] = {
        part: "estimated" for part in parts if part in acquisition.sources
    }
    sensor = acquisition.sensor.model_copy(update=estimates)
    return replace(acquisition, sensor=sensor, sources={**acquisition.sources, **sources})
