"""How much of which classes a picture gets. Every share is continuous in its acquisition.

A bank's families are fitted with these same weights, so a change here calls for a refit.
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
"""The least unit of contrast, in levels. No model of a file's degradation is more exact."""

# The levels of degradation between which a stage goes from no strength to all of it. These and the
# factors were chosen on degraded images split off from the training set, for PSNR against time.
_BLOTCH_RAMP, _FAINT_RAMP = (0.3, 0.9), (6, 16)
_INEXACT_RAMPS = {"noisy": (0.4, 3.2), "compressed": (0.4, 1.4)}
_LUMA_RAMPS = {"noisy": (0.3, 2.6), "compressed": (2.4, 4.2)}
_CHROMA_RAMPS = {"noisy": (0.8, 1.6), "compressed": (3.0, 4.5)}
"""Restoring begins late for compression, as the later stages clean a fine JPEG just as well."""
_LEAST_STRENGTH = 0.1
_UNIT_FACTORS = DegradationShares(noise=0.84, grain=1.15, jpeg=0.9, codec=0.95, dither=1.05)
"""The factor on the estimated size of each kind of degradation at which it is restored best."""
_BLOTCH_UNIT_FACTOR = 1.4
"""Blotches of colour are ugly, so their size is overstated by this factor. It costs no PSNR."""

_MOST_GRAIN = 6
"""The noise, in levels, beyond which no more is put back. Later classes would make worms of it."""

# Chosen by eye on compact cameras' photos. Soft cameras need neither, and real pairs lose by both.
_CRISP_UP_TO, _SOFT_FROM = 0.3, 0.6
_CRISPNESS, _CRISPNESS_PER_SHARPENING = 0.5, 1.5
"""The unsharp mask on steep edges that replaces a camera's sharpening, without its halos."""
_TEXTURE_PER_GRAIN = 3.5, 1.5
"""The factor from `learned.grain` to `CameraLook.texture`, for a crisp and a soft camera."""

# The blurs and the levels of degradation between which the crisp classes' members `soft` and
# `damaged` take over, and the share of the degradation that reaches those classes.
_SOFT_RAMP, _DEGRADED_RAMP, _DEGRADATION_LEFT = (0.25, 0.75), (1, 5), 0.2
_NOISE_DISCOUNTS = (2, 9), (0.18, 0.7)
"""Two levels of noise, and how much less crispness a photo gets at each. Chosen on faces."""
_FURTHER_GAIN = 1.15
"""The factor on crispness for the steps beyond x2, whose changes are too fine to harm a face."""
_EXACT_DISCOUNT = 0.6
"""How much less crispness exact pixels get. Their edges come out steep, and would waver."""
_FAINT_DETAIL, _FAINT_PER_NOISE = 0.6, 0.4


@dataclass(frozen=True)
class BlendWeights:
    """The blend weights and strength for one family of cascades."""

    weights: Weights
    unit: float
    """The size of the degradation in levels, in multiples of which the passes measure contrast."""
    strength: float


@dataclass(frozen=True)
class Strengths:
    """The blend for each family of cascades, in a property of that family's name."""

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
        """Compression's share of the degradation."""
        return self.sensors.acquisition.kinds.jpeg + self.sensors.acquisition.kinds.codec

    @property
    def _chroma_weights(self) -> Weights:
        drawn, compressed = self.sensors.acquisition.drawn, self._compression_share
        weights = {"noise": (1 - drawn) * (1 - compressed), "compressed": (1 - drawn) * compressed}
        return weights | {"drawn": drawn}

    def _strength_for(self, degradation: float, limits: dict[str, tuple[float, float]]) -> float:
        """The strength that noise or compression calls for. In a drawing, all counts as noise."""
        share = self._compression_share * (1 - self.sensors.acquisition.drawn)
        noisy, compressed = (
            degradation * math.sqrt(max(1 - share, 0)),
            degradation * math.sqrt(share),
        )
        return max(ramp(noisy, *limits["noisy"]), ramp(compressed, *limits["compressed"]))

    @property
    def exactness(self) -> float:
        """How far the pixels are exact measurements by a sensor that was not estimated."""
        acquisition = self.sensors.acquisition
        return (
            (1 - self._strength_for(self.sensors.degradation, _INEXACT_RAMPS))
            * (1 - acquisition.lens)
            * (1 - self.drawn)
        )

    @property
    def drawn(self) -> float:
        """How far to double the picture as a drawing: not at all if its sensor is declared."""
        return 0 if self.sensors.acquisition.is_described else self.sensors.acquisition.drawn

    @property
    def doubling(self) -> BlendWeights:
        """The blend that doubles luma. Its strength is its share beside the clean cascade.

        Noise-free input is deblurred by a linear filter, without ringing, unless it is very soft.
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
        clean *= 1 - ramp(acquisition.aliasing, 0.2, 1) / 2  # Point samples suit both too.
        strength = 1 if self.sensors.is_ill_conditioned else 1 - clean
        return BlendWeights(weights, _unit(self.sensors.degradation), strength)

    @property
    def doubled(self) -> BlendWeights:
        """The blend of the crisp classes that run at twice the input's size."""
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
    def flat_smoothing(self) -> tuple[float, float]:
        return _FAINT_DETAIL + _FAINT_PER_NOISE * self.sensors.noise, self.sensors.config.crispness

    @property
    def further(self) -> BlendWeights:
        drawn, blend = self.sensors.acquisition.drawn, self.doubled
        return BlendWeights(
            {"photo": 1 - drawn, "drawn": drawn}, blend.unit, _FURTHER_GAIN * blend.strength
        )

    def conversion(self, lens: Sensor) -> Responses | None:
        """The filter, if one is needed, that converts the pixels to those of the sensor `lens`."""
        sensor, wanted = (
            self.sensors.after_restoring,
            lenses.conversion_target(self.sensors.footprint, lens),
        )
        is_alike = (sensor.shape, sensor.fill) == (wanted.shape, wanted.fill)
        if is_alike and np.allclose(sensor.blur, wanted.blur, atol=0.04):  # The lens's is rounded.
            if not sensor.sharpening:
                return None
            sensor = sensor.model_copy(update={"blur": wanted.blur})
        return conversion(sensor, wanted)

    def grain(self, options: Learned) -> float:
        """The share of the removed noise to put back. Grain is a texture, but blocks are not."""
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
        """Adjust a share of grain or texture to keep by `denoise`, since noise is kept with it."""
        denoise = self.sensors.config.denoise
        return share / denoise**2 if denoise >= 1 else 1 - (1 - share) * denoise


def _unit(degradation: float) -> float:
    return math.hypot(degradation, _LEAST_UNIT)
