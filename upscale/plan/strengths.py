"""How much of which classes a picture gets. Every share is continuous in its acquisition.

A bank's families are fitted through this same reckoning, so a change here calls for a refit.
"""

import math
from dataclasses import dataclass

import numpy as np

from upscale.acquisition.estimate import DegradationShares
from upscale.config.schema import Learned
from upscale.core.arrays import ramp
from upscale.core.sensor import Sensor
from upscale.learned import lenses
from upscale.learned.bank import LENSES
from upscale.learned.texture import CameraLook
from upscale.linear.equalise import Responses, conversion
from upscale.plan.stage_sensors import StageSensors

Weights = dict[str, float]

_LEAST_UNIT = 0.6
"""Levels. No file's pixels are more exact than this, as far as a model of their history goes."""

# The levels of damage between which something begins and is whole. Chosen on histories of images
# split off from the training set, for PSNR against time.
_BLOTCH_RAMP, _FAINT_RAMP = (0.3, 0.9), (6, 16)
_INEXACT_RAMPS = {"noisy": (0.4, 3.2), "compressed": (0.4, 1.4)}
_LUMA_RAMPS = {"noisy": (0.3, 2.6), "compressed": (2.4, 4.2)}
_CHROMA_RAMPS = {"noisy": (0.8, 1.6), "compressed": (3.0, 4.5)}
"""Of a fine JPEG, the stages after these take out as much as they would."""
_LEAST_STRENGTH = 0.1
_UNIT_FACTORS = DegradationShares(noise=0.84, grain=1.15, jpeg=0.9, codec=0.95, dither=1.05)
"""What the size of each kind of damage is multiplied by, to restore it best."""
_BLOTCH_UNIT_FACTOR = 1.4
"""Blotches of colour are taken to be so much stronger than they are. Up to this costs no PSNR."""

_MOST_GRAIN = 6
"""Levels. Of stronger noise no more is put back, or later classes would join it into worms."""

# Chosen by eye on compact cameras' photos. Soft cameras need neither, and real pairs lose by both.
_CRISP_UP_TO, _SOFT_FROM = 0.3, 0.6
_CRISPNESS, _CRISPNESS_PER_SHARPENING = 0.5, 1.5
"""At steep edges this takes the place of the camera's sharpening, without its halos."""
_TEXTURE_PER_GRAIN = 3.5, 1.5
"""The factor from `learned.grain` to `CameraLook.texture`, for a crisp and a soft camera."""

# Where the crisp classes' members take over, and the share of the damage that reaches them.
_SOFT_RAMP, _DEGRADED_RAMP, _DEGRADATION_LEFT = (0.25, 0.75), (1, 5), 0.2
_NOISE_DISCOUNTS = (2, 9), (0.18, 0.7)
"""Two levels of noise, and how much less of those classes a photo gets at each. Chosen on faces."""
_FURTHER_GAIN = 1.15
"""So much more for the steps beyond x2, whose changes are too fine to harm a face."""
_EXACT_DISCOUNT = 0.6
"""So much less for exact pixels. Their edges come out steep, and more would make them waver."""
_FAINT_DETAIL, _FAINT_PER_NOISE = 0.6, 0.4


@dataclass(frozen=True)
class BlendWeights:
    """Of one family."""

    weights: Weights
    unit: float
    """The size of the damage, in which its passes measure contrast."""
    strength: float


@dataclass(frozen=True)
class Strengths:
    sensors: StageSensors

    @property
    def restoring(self) -> BlendWeights:
        acquisition, degradation = self.sensors.acquisition, self.sensors.degradation
        weights = {
            kind: (1 - acquisition.drawn) * share
            for kind, share in acquisition.kinds._asdict().items()
        }
        unit = _unit(degradation) * float(np.dot(acquisition.kinds, _UNIT_FACTORS))
        # Each pass takes its share of what is left, so a linear rise would show too early.
        strength = ramp(self._strength_for(degradation, _LUMA_RAMPS) ** 2, _LEAST_STRENGTH, 1)
        return BlendWeights(weights | {"drawn": acquisition.drawn}, unit, strength)

    @property
    def blotches(self) -> BlendWeights:
        degradation = self.sensors.chroma_degradation[1]
        return BlendWeights(
            self._chroma_weights,
            _BLOTCH_UNIT_FACTOR * _unit(degradation),
            ramp(degradation, *_BLOTCH_RAMP),
        )

    @property
    def chroma(self) -> BlendWeights:
        degradation = self.sensors.chroma_degradation[0]
        return BlendWeights(
            self._chroma_weights, _unit(degradation), self._strength_for(degradation, _CHROMA_RAMPS)
        )

    @property
    def _compression_share(self) -> float:
        """Compression's share of the damage."""
        return self.sensors.acquisition.kinds.jpeg + self.sensors.acquisition.kinds.codec

    @property
    def _chroma_weights(self) -> Weights:
        drawn, compressed = self.sensors.acquisition.drawn, self._compression_share
        weights = {"noise": (1 - drawn) * (1 - compressed), "compressed": (1 - drawn) * compressed}
        return weights | {"drawn": drawn}

    def _strength_for(self, degradation: float, limits: dict[str, tuple[float, float]]) -> float:
        """Whichever part of it calls for more. In a drawing, compression shows as noise does."""
        share = self._compression_share * (1 - self.sensors.acquisition.drawn)
        noisy, compressed = (
            degradation * math.sqrt(max(1 - share, 0)),
            degradation * math.sqrt(share),
        )
        return max(ramp(noisy, *limits["noisy"]), ramp(compressed, *limits["compressed"]))

    @property
    def exactness(self) -> float:
        """How far the pixels are undamaged measurements by a sensor that is not guessed at."""
        acquisition = self.sensors.acquisition
        return (
            (1 - self._strength_for(self.sensors.degradation, _INEXACT_RAMPS))
            * (1 - acquisition.lens)
            * (1 - self.drawn)
        )

    @property
    def drawn(self) -> float:
        """A user who says how it was recorded is believed."""
        return 0 if self.sensors.acquisition.is_described else self.sensors.acquisition.drawn

    @property
    def doubling(self) -> BlendWeights:
        """Its strength is its share beside the clean cascade.

        Exact pixels give up all but the softest blur to a linear filter, without ringing.
        """
        acquisition, blur = self.sensors.acquisition, lenses.blur_of(self.sensors.footprint)
        tents = (float(np.interp(blur, [*LENSES.values()], one)) for one in np.eye(len(LENSES)))
        weights = dict(zip(LENSES, tents, strict=True))
        crisp = weights["lens0"] * (1 - self.drawn)
        plain = crisp * (1 - acquisition.aliasing) * (1 - acquisition.lens)
        weights |= {
            "drawn": weights["lens0"] * self.drawn,
            "aliased": crisp * acquisition.aliasing,
            "lens0": crisp * (1 - acquisition.aliasing) * acquisition.lens,
            "compressed": plain * self._compression_share,
            "noisy": plain * (1 - self._compression_share),
        }
        # Once faint noise is out, both cascades suit the pixels, and they err in different places.
        faint = acquisition.kinds.noise**2 * (1 - ramp(self.sensors.degradation, *_FAINT_RAMP))
        clean = max(self.exactness, 0.5 * faint * (1 - acquisition.lens) * (1 - self.drawn) - 0.05)
        clean *= 1 - ramp(acquisition.aliasing, 0.2, 1) / 2  # The same holds for point samples.
        strength = 1 if self.sensors.is_ill_conditioned else 1 - clean
        return BlendWeights(weights, _unit(self.sensors.degradation), strength)

    @property
    def doubled(self) -> BlendWeights:
        """Of the crisp classes, as is `further`."""
        drawn, soft = (
            self.sensors.acquisition.drawn,
            ramp(lenses.blur_of(self.sensors.footprint), *_SOFT_RAMP),
        )
        degraded = (1 - soft) * ramp(self.sensors.degradation, *_DEGRADED_RAMP)
        photos = {"photo": 1 - soft - degraded, "damaged": degraded, "soft": soft}
        weights = {name: (1 - drawn) * share for name, share in photos.items()} | {"drawn": drawn}
        unit = math.hypot(1, _DEGRADATION_LEFT * self.sensors.degradation)
        photo = 1 - float(np.interp(self.sensors.acquisition.noise, *_NOISE_DISCOUNTS))
        needed = (drawn + (1 - drawn) * photo) * (1 - _EXACT_DISCOUNT * self.exactness**3)
        return BlendWeights(weights, unit, self.sensors.config.crispness * needed)

    @property
    def calming(self) -> tuple[float, float]:
        return _FAINT_DETAIL + _FAINT_PER_NOISE * self.sensors.noise, self.sensors.config.crispness

    @property
    def further(self) -> BlendWeights:
        drawn, blend = self.sensors.acquisition.drawn, self.doubled
        return BlendWeights(
            {"photo": 1 - drawn, "drawn": drawn}, blend.unit, _FURTHER_GAIN * blend.strength
        )

    def conversion(self, lens: Sensor) -> Responses | None:
        """The filter, if one is needed, that suits the pixels to classes fitted for `lens`."""
        sensor, wanted = self.sensors.after_restoring, lenses.wanted(self.sensors.footprint, lens)
        is_alike = (sensor.shape, sensor.fill) == (wanted.shape, wanted.fill)
        if is_alike and np.allclose(sensor.blur, wanted.blur, atol=0.04):  # The lens's is rounded.
            if not sensor.sharpening:
                return None
            sensor = sensor.model_copy(update={"blur": wanted.blur})
        return conversion(sensor, wanted)

    def grain(self, options: Learned) -> float:
        """The share of restoring that is taken back. Grain is a texture; blocks are not."""
        kinds = self.sensors.acquisition.kinds
        faint = min(_MOST_GRAIN / _unit(self.sensors.acquisition.degradation), 1)
        wanted = options.grain * (1 - self.sensors.config.crispness)
        return self.retained_share(wanted * faint * (kinds.noise + kinds.grain))

    def look(self, options: Learned) -> CameraLook | None:
        acquisition, footprint = self.sensors.acquisition, self.sensors.footprint
        if not acquisition.camera:
            return None
        soft = ramp(lenses.blur_of(footprint), _CRISP_UP_TO, _SOFT_FROM)
        texture = min(options.grain * float(np.interp(soft, (0, 1), _TEXTURE_PER_GRAIN)), 1)
        crisp, is_declared = (
            acquisition.camera * (1 - soft),
            acquisition.sources["sharpening"] == "declared",
        )
        sharpening = crisp * (not is_declared) * lenses.sharpening_in_texture(footprint)
        undone = sharpening * (footprint.sharpening or 0)
        return CameraLook(
            texture=acquisition.camera * self.retained_share(texture),
            sharpening=sharpening,
            crispness=crisp * _CRISPNESS + _CRISPNESS_PER_SHARPENING * undone,
            noise=self.sensors.noise * (1 - options.grain),
        )

    def retained_share(self, share: float) -> float:
        """Grain or texture that is kept is also noise that is kept, so `denoise` moves it."""
        denoise = self.sensors.config.denoise
        return share / denoise**2 if denoise >= 1 else 1 - (1 - share) * denoise


def _unit(degradation: float) -> float:
    return math.hypot(degradation, _LEAST_UNIT)
