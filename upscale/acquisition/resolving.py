"""Deciding each part of an acquisition: as declared, else as the file says, else as it looks."""

import math
from dataclasses import dataclass, replace

import numpy as np

from upscale.acquisition import estimator, features
from upscale.acquisition.record import Acquisition, Content, Source
from upscale.aqua.colour import luma_of
from upscale.aqua.lenses import softness
from upscale.arrays import Pixels, Singles
from upscale.levels import WHITE, Levels, Range, range_of
from upscale.provenance import Provenance
from upscale.sensor import BICUBIC, Sensor

_SAMPLES, _SAMPLES_FOR_NOISE = 256, 48

# These were chosen on reduced images split off from the training set, and on real pairs.
_LEAST_NOISE = 1.25
"""In an uncompressed image, less than this many levels is put down to fine texture."""
_LEAST_NOISE_IF_NAMED = 2.75
"""The same behind a declared footprint. To remove noise is to give up reproducing the input."""
_WHITENESS = 1.4
"""There noise must also be white: its low band is at most this many times its high one."""
_FEW_SAMPLES = 30
"""So it must in a picture under about 100x100 pixels, which often has no calm block."""
_CALM = 2.5
"""A block is calm if no band of it is more than this many times the noise."""
_CAMERA_ODDS = 0.5
"""From here on, a picture that names no camera is taken for a camera's."""
_CAMERA_ODDS_IF_NAMED = 0.85
"""The same if a footprint was declared, which speaks for software."""
_MOST_OFFSET = 0.1
"""Of the range. Data whose black lies further from zero is a camera's only if it is said to be."""

# An estimate is drawn towards the usual camera, by shares chosen on real pairs and by eye.
_USUAL_GAINS = np.log([1.05, 0.46])
_EDGES = 60, 300
"""A small crop has about the first number of edges, and a whole photo the second."""
_DOUBT_OF_CRISP = [0.4, 0]
_HANDFUL, _PLAINLY_CRISP = 20, 0.9
"""If there are fewer edges than this, and they have this gain of fine detail, they are believed.
To undo a blur would give halos to all that the picture shows."""
_DOUBT_OF_SOFT = [0.75, 0.5]
"""Larger, since a scene that is out of focus passes for a soft lens."""

_USUAL_CAMERA = 0.4, 0.4
"""The blur and sharpening of a camera whose picture has too few edges to tell."""

_DRAWN_SHARE = 0.3
"""Around edges, photos have up to a fifth of their pixels flat, and screenshots over a half."""
_FEW_TONES, _TONE_GAP = 16, 4
"""A palette of four bits. A photo that has as few tones has them a level apart, not this many."""


@dataclass(frozen=True)
class _Lens:
    """What a picture's edges say."""

    blur: float
    sharpening: float
    camera_odds: float


def as_declared(sensor: Sensor, values: Range, source: Source = "assumed") -> Acquisition:
    """The acquisition that has what `sensor` declares, and the usual value for all else."""
    declared = {
        "footprint": not sensor.is_auto,
        "blur": any(sensor.blur),
        "sharpening": sensor.sharpening is not None,
        "noise": sensor.noise is not None,
        "camera": False,
    }
    sources: dict[str, Source] = {p: "declared" if d else "assumed" for p, d in declared.items()}
    shape = BICUBIC.shape if sensor.is_auto else sensor.shape
    known = sensor.model_copy(update={"shape": shape, "sharpening": sensor.sharpening or None})
    return Acquisition(known, sources | {"range": source}, values)


def acquire(
    sensor: Sensor,
    image: Pixels,
    provenance: Provenance,
    *,
    linear_light: bool = False,
    with_lens: bool = True,
    by_camera: bool = False,
) -> Acquisition:
    """Resolve what `sensor` leaves open about an HxWxC image.

    Without `with_lens`, blur and sharpening are not estimated. Only learned classes can undo them
    without ringing. `by_camera` says what `auto-camera` does, whatever the sensor.
    """
    values = range_of(image, provenance.white)
    usual = values.black == 0 and values.white in (1, WHITE if image.itemsize == 1 else 65535)
    source: Source = "file" if values.white == provenance.white else "estimated"
    known = as_declared(sensor, values, "assumed" if usual else source)
    if sensor.noise == 0:
        return known

    samples = _samples(image, values, linear_light, _SAMPLES if with_lens else _SAMPLES_FOR_NOISE)
    known = replace(known, compression=provenance.compression)
    is_declared = by_camera or sensor.shape == "auto-camera"
    if is_declared or provenance.from_camera:
        source = "declared" if is_declared else "file"
        known = replace(known, by_camera=True, sources={**known.sources, "camera": source})
    if not known.by_camera and not known.compression:
        known = replace(known, content=_content(image, samples))
    if known.content != "photo":  # It has no lens, and its flat areas show that it has no noise.
        return estimated(known, shape="box") if known.is_drawn else known

    if with_lens:
        known = _with_lens(known, _lens(samples, known))
    elif known.by_camera and sensor.is_auto:
        # The camera has undone its own blur already, and more.
        known = estimated(known, shape="box" if any(sensor.blur) else "point")
    return estimated(known, noise=_noise(samples, known)) if sensor.noise is None else known


def estimated(known: Acquisition, **estimates: object) -> Acquisition:
    """`known` with some of its sensor's keys estimated."""
    parts: dict[str, Source] = {"footprint" if k == "shape" else k: "estimated" for k in estimates}
    sensor = known.sensor.model_copy(update=estimates)
    return replace(known, sensor=sensor, sources={**known.sources, **parts})


def _samples(image: Pixels, values: Range, linear_light: bool, count: int) -> Singles:
    """Squares of luma from all over the image, where it is mostly opaque."""
    side = features.SIDE
    rows, columns = features.sample_places(image.shape, count)
    if not len(rows) * len(columns):
        return np.empty((0, side, side), np.float32)
    squares = [image[y : y + side, x : x + side] for y in rows.tolist() for x in columns.tolist()]
    column = np.concatenate(squares)
    levels = Levels(column, values, linear_light)
    planes = levels.planes(column.reshape(len(squares), side * side, -1))
    luma = luma_of(planes[: levels.colours])
    if levels.has_alpha:
        alpha = planes[-1] / np.float32(WHITE)
        solid = (alpha.min(axis=1) > 0.25) & (np.ptp(alpha, axis=1) < 0.25)
        luma = luma[solid] / alpha[solid]
    return luma.reshape(-1, side, side)


def _content(image: Pixels, samples: Singles) -> Content:
    tones = np.unique(samples[:, ::7, ::7])
    if len(tones) <= 2 and _count_tones(image) == 2:
        return "two tones"
    # Dithering with a small palette leaves nothing flat, and would pass for a noisy camera.
    is_dithered = 1 < len(tones) <= _FEW_TONES and np.median(np.diff(tones)) >= _TONE_GAP
    return "drawing" if is_dithered or features.flat_share(samples) > _DRAWN_SHARE else "photo"


def _count_tones(image: Pixels) -> int:
    """The number of the image's colours, or 3 for any more."""
    first, other = image[0, 0], None
    for rows in np.array_split(image, 1 + image.size // 2**20):
        rest = rows[(rows != first).any(axis=2)]
        other = rest[0] if other is None and len(rest) else other
        if (rest != other).any():
            return 3
    return 1 if other is None else 2


def _noise(samples: Singles, known: Acquisition) -> float:
    spectra = features.calm_spectra(samples) if len(samples) else None
    if spectra is None:
        return 0
    inputs = estimator.noise_features(spectra, known.rounding)
    noise = math.exp(estimator.predicted(estimator.shipped_estimator().noise, inputs)[0]) - 0.5
    # The regressor may never have seen the pattern that fills a picture. No noise exceeds what is
    # there, and where nothing else says that there is some, it must show in a block that is calm.
    noise = min(noise, 2 * float(spectra[0, :2].min()), 100)
    is_named = known.sources["footprint"] == "declared"
    is_faint = noise < max(
        _LEAST_NOISE_IF_NAMED if is_named else _LEAST_NOISE, spectra[0].max() / _CALM
    )
    is_small = len(samples) < _FEW_SAMPLES
    is_texture = (is_named or is_small) and spectra[0, 0] > _WHITENESS * spectra[0, 2]
    if known.is_exact and (is_faint or is_texture):
        return 0
    return round(4 * noise) / 4  # So that the files of a folder share their filters.


def _lens(samples: Singles, known: Acquisition) -> _Lens:
    edges = features.edges(samples)
    if len(edges) < features.LEAST_EDGES:
        return _Lens(*_USUAL_CAMERA, camera_odds=0)
    gains = estimator.judged(edges, known.rounding, True)[:2].astype(float)
    soft, crisp = (np.interp(len(edges), _EDGES, by) for by in (_DOUBT_OF_SOFT, _DOUBT_OF_CRISP))
    crisp *= len(edges) >= _HANDFUL or math.exp(gains[1]) < _PLAINLY_CRISP
    gains += np.where(gains < _USUAL_GAINS, soft, crisp) * (_USUAL_GAINS - gains)
    odds = 1 if known.by_camera else float(estimator.judged(edges, known.rounding, False)[2])
    return _Lens(*estimator.nearest_camera(gains), odds)


def _with_lens(known: Acquisition, lens: _Lens) -> Acquisition:
    """Take from `lens` what is not declared, if the picture is a camera's."""
    is_open = {part: source == "assumed" for part, source in known.sources.items()}
    if not known.by_camera:
        # Heights or temperatures are smooth by themselves. Light is counted from about zero.
        if abs(known.values.black) > _MOST_OFFSET * WHITE * known.values.unit:
            return known
        needed = _CAMERA_ODDS if is_open["footprint"] else _CAMERA_ODDS_IF_NAMED
        # What was declared explains the softness that would otherwise speak for a camera. But a
        # JPEG of which only the blur was declared is still likely to be a camera's.
        is_explained = not is_open["blur"] or softness(known.sensor) > 0.4
        is_likely = is_open["footprint"] and known.compression is not None
        if lens.camera_odds < needed or (is_explained and not is_likely):
            is_doubtful = is_open["footprint"] and not is_explained
            return replace(known, camera_odds=lens.camera_odds) if is_doubtful else known
        known = replace(known, by_camera=True, sources={**known.sources, "camera": "estimated"})
    if is_open["footprint"]:
        known = estimated(known, shape="box")
    if is_open["blur"]:
        # The estimate is for box pixels. Another footprint has more or less of it by itself.
        spread = lens.blur**2 + softness(Sensor(shape="box")) ** 2 - softness(known.sensor) ** 2
        known = estimated(known, blur=(round(20 * math.sqrt(max(spread, 0))) / 20,) * 2)
    return estimated(known, sharpening=lens.sharpening or None) if is_open["sharpening"] else known
