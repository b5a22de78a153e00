"""From the estimate, and from what the user declares, to an acquisition.

Nothing here jumps: odds become shares by ramps, which are flat at both ends to spare the time of
a blend that would change little.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from upscale.acquisition import samples
from upscale.acquisition.bilevel import find_bilevel, rendered
from upscale.acquisition.estimate import Estimate
from upscale.acquisition.estimator import estimate
from upscale.acquisition.lattice import Lattice, blocks_of
from upscale.acquisition.record import Acquisition, Source
from upscale.core.arrays import Pixels, Planes, ramp
from upscale.core.levels import WHITE, Levels, Range, range_of
from upscale.core.provenance import Provenance
from upscale.core.sensor import BICUBIC, BOX, Sensor
from upscale.learned.lenses import aliasing_of, blur_of, psf_mismatch

_SAMPLES, _SAMPLES_FOR_NOISE = 80, 12
_WORTH_MORE, _MORE = 2.5, 4
"""From so many levels of noise on, the luck of the samples would show, so more are taken."""

# The odds between which each share rises from 0 to 1. Chosen on histories of images that were split
# off from the training set, and on real pairs.
_DAMAGED, _LENS, _ENLARGED, _EVEN = (0.35, 0.9), (0.35, 0.7), (0.6, 0.95), (0.25, 0.75)
_ALIASED, _CAMERA = (0.1, 0.42), (0.1, 0.55)
_UNDONE = 0.9
"""An earlier factor is undone to this power: to go back too far loses more than too little."""
_CRISP_DOUBT, _NAMED = 0.08, 0.15
"""Taken off the odds of a crisp lens, which a crisp scene passes for; added for a known camera."""
_OF_ONE_KIND, _CLEAR, _TRUST = (0.75, 0.95), (1.8, 2.7), 0.4
"""Texture that passes for damage is faint, or of no one kind. Other damage gains these odds."""
_DAMAGED_IF_NAMED = 0.95, 0.99
"""Behind a declared footprint. To remove damage is to give up reproducing the input, so it must
be beyond doubt, or plain noise."""
_BEYOND_ROUNDING = 0.3, 0.6
"""Levels. Less damage than 8 bits have anyway counts as none."""

# Chosen on real pairs.
_SOFT, _DOUBTED, _DOUBT = (0.3, 0.6), (0.3, 0.5), 0.65
_USUAL_LENS = {"blur": 0.73, "sharpening": 0.65, "sharpening_radius": 1.7}


def as_declared(sensor: Sensor, values: Range, source: Source = "assumed") -> Acquisition:
    """The acquisition that has what `sensor` declares, and the usual value for all else."""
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
    acquisition = sensor.model_copy(
        update={"shape": shape, "sharpening": sensor.sharpening or None}
    )
    return Acquisition(
        acquisition, sources | {"range": source}, values, aliasing=aliasing_of(acquisition)
    )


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
    """Resolve what `sensor` leaves open about an HxWxC image, or about several of one history.

    Only learned classes can undo blur and sharpening without ringing, so those are estimated
    `with_lens` alone. `with_native_grid` looks for an earlier enlargement. `by_camera` says what
    `auto-camera` does, whatever the sensor.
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
    pictures = [frame[samples.inside_frame(frame)] for frame in frames]
    area = math.prod(pictures[0].shape[:2])

    def sampled(images: Sequence[Pixels], pitch: float = 1, count: int = count) -> Planes:
        levels = Levels(frames[0], values, linear_light)
        return np.hstack([samples.squares(each, levels, count, pitch) for each in images])

    squares = sampled(pictures)
    if with_lens and not acquisition.is_described:
        acquisition = replace(acquisition, bilevel=find_bilevel(squares))
    is_open = acquisition.sources["footprint"] == acquisition.sources["blur"] == "assumed"
    may_be_enlarged = with_native_grid and is_open and not acquisition.bilevel.share
    if may_be_enlarged and (blocks := blocks_of(frames[0])):
        middles = np.ix_(*map(Lattice.middles, blocks, frames[0].shape))
        squares = sampled([frame[middles] for frame in frames])
        found = estimate(squares, Provenance(), area / blocks[0].pitch / blocks[1].pitch)
        return merge(replace(acquisition, native_grid=blocks), found)
    found = estimate(squares, provenance, area)
    if (
        found.degraded * found.degradation * (1 - found.kinds.jpeg) > _WORTH_MORE
        and squares.shape[1] >= count
    ):
        found = estimate(sampled(pictures, count=_MORE * count), provenance, area)
    # A hard edge between exact tones has no halo, however much sharper it is than any lens leaves
    # it.
    found = replace(found, sharpening=found.sharpening * (1 - rendered(squares)))
    if values.black and not provenance.from_camera:
        # Heights and temperatures have no black, and may be smooth without any lens.
        found = replace(found, lens=0, camera=0, enlarged=0)
    pitch = round(found.enlargement ** (_UNDONE * ramp(found.enlarged, *_ENLARGED)), 2)
    if may_be_enlarged and pitch > 1:
        provenance = replace(provenance, compression=None)
        smaller = estimate(sampled(pictures, pitch), provenance, area / pitch**2, True)
        return merge(replace(acquisition, native_grid=(Lattice(pitch),) * 2), smaller)
    return merge(
        replace(acquisition, compression=provenance.compression),
        _shrunk_to_usual_lens(found),
        with_lens,
    )


def _shrunk_to_usual_lens(found: Estimate) -> Estimate:
    """A scene out of focus passes for a soft lens more often than the simulator has it.

    So the estimate of a soft lens is drawn towards a usual one.
    """
    share = _DOUBT * ramp(found.blur, *_DOUBTED)
    usual = {
        key: getattr(found, key) + share * (value - getattr(found, key))
        for key, value in _USUAL_LENS.items()
    }
    return replace(found, **usual)


def merge(acquisition: Acquisition, found: Estimate, with_lens: bool = True) -> Acquisition:
    """`acquisition`, with all that it does not declare taken from an estimate."""
    is_open = {part: source == "assumed" for part, source in acquisition.sources.items()}
    low, high = _DAMAGED if is_open["footprint"] else _DAMAGED_IF_NAMED
    kind = max(found.kinds) if is_open["footprint"] else found.kinds.noise
    plain = ramp(kind, *_OF_ONE_KIND) * ramp(found.degradation, *_CLEAR)
    degraded = ramp(found.degraded + _TRUST * plain, low, high)
    degraded *= ramp(degraded * found.degradation, *_BEYOND_ROUNDING)
    # Undoing a strange footprint would turn even the faintest noise into ripples.
    strange = psf_mismatch(acquisition.sensor)
    degraded, is_usual = max(degraded, strange), not (strange or acquisition.sensor.is_smeared)
    noise, grain, jpeg, codec, dither = (
        degraded * found.degradation * np.sqrt(found.kinds)
    ).tolist()
    declared = acquisition.noise * 0.6  # Chroma's, if each channel has that much.
    acquisition = replace(
        acquisition,
        graininess=found.kinds.grain / (found.kinds.noise + found.kinds.grain + 1e-6),
        losses=(jpeg, codec, dither),
        chroma_degradation=(
            max(degraded * found.chroma_degradation[0], declared),
            max(degraded * found.chroma_degradation[1], declared / 2),
        ),
        subsampled=degraded * ramp(found.subsampled, *_EVEN),
        drawn=ramp(found.drawn, *_EVEN),
    )
    if is_open["noise"]:
        acquisition = estimated(acquisition, noise=round(math.hypot(noise, grain), 1))
    if not with_lens:
        is_cameras = is_open["footprint"] and not is_open["camera"]
        # The camera has undone its own blur already, and more.
        shape = "box" if any(acquisition.sensor.blur) else "point"
        return replace(estimated(acquisition, shape=shape), camera=1) if is_cameras else acquisition

    # A declared footprint or blur explains the picture's sharpness, unless a camera took it.
    is_explained = is_open["camera"] and not (is_open["footprint"] and is_open["blur"])
    is_explained |= not is_usual  # The estimator knows no lens behind such a footprint.
    aliased = ramp(found.lens * found.aliasing, *_ALIASED)
    probability = max(found.lens, found.camera) - _CRISP_DOUBT * (1 - ramp(found.blur, *_SOFT))
    probability += _NAMED * (not is_open["camera"])
    lens = 0 if is_explained else max(ramp(probability, *_LENS), aliased)
    if not lens:
        return acquisition
    acquisition = replace(acquisition, lens=lens, camera=lens * ramp(found.camera, *_CAMERA))
    if is_open["camera"] and acquisition.camera:
        acquisition = replace(acquisition, sources={**acquisition.sources, "camera": "estimated"})
    if is_open["footprint"]:
        acquisition = replace(acquisition, aliasing=aliased)
    if is_open["blur"]:  # Another footprint has more or less of it by itself.
        blur = math.sqrt(max((lens * found.blur) ** 2 - blur_of(acquisition.sensor) ** 2, 0))
        acquisition = estimated(acquisition, blur=(round(blur, 2),) * 2)
    if is_open["sharpening"]:
        amount, radius = round(20 * lens * found.sharpening) / 20, round(found.sharpening_radius, 1)
        acquisition = estimated(acquisition, sharpening=amount or None, sharpening_radius=radius)
    return acquisition


def estimated(acquisition: Acquisition, **estimates: object) -> Acquisition:
    """`acquisition` with some of its sensor's keys estimated."""
    parts = ("footprint" if key == "shape" else key for key in estimates)
    sources: dict[str, Source] = {
        part: "estimated" for part in parts if part in acquisition.sources
    }
    sensor = acquisition.sensor.model_copy(update=estimates)
    return replace(acquisition, sensor=sensor, sources={**acquisition.sources, **sources})
