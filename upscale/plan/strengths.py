"""How much of which classes a picture gets. Every share is continuous in its acquisition.

A bank's families are fitted with these same weights, so a change here calls for a refit.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from upscale.acquisition.estimate import WHITE_SPECTRUM, DegradationShares
from upscale.config.schema import Learned
from upscale.core.arrays import ramp
from upscale.core.sensor import Sensor
from upscale.learned import crisp, lenses
from upscale.learned.bank import LENSES
from upscale.learned.texture import CameraLook, look_of
from upscale.linear.equalise import Responses, conversion
from upscale.plan.stage_sensors import StageSensors

Weights = dict[str, float]
Curve = tuple[tuple[float, ...], tuple[float, ...]]

_LEAST_UNIT = 0.6
"""The least unit of contrast, in levels. No model of a file's degradation is more exact."""

# These were chosen on degraded images split off from the training set and on real cameras' noise,
# for PSNR against time.
_CLEANING_STRENGTHS = (0.8, 1.4, 2), (0, 0.33, 1)
"""Levels of noise, and the share of an octave's passes that each gets."""
_RESTORING_STRENGTHS = (0.75, 1.7, 2.3, 3.1), (0, 0.25, 0.33, 1)
"""The same for luma at its full size. Its first pass does most, and a quicker rise would show."""
_HARMLESS_COMPRESSION = 2.4
"""The levels of compression that need no restoring, since doubling cleans them as well."""
_PER_OCTAVE = 1.5
"""How much more an error counts in each coarser octave, where a scene has less that hides it."""
_CLUMPING = 500
"""How much more a picture's noise counts, beside its compression, if the errors are coarse."""
_OVERSTATEMENTS = -0.15, 0.55
"""How much larger white noise and mottle are taken to be. What is left of the one looks like
texture, and the other is uglier than the faint detail that goes with it."""
_INEXACT_RAMPS = {"noisy": (0.4, 3.2), "compressed": (0.4, 1.4)}
"""The levels between which pixels cease to be taken as exact measurements."""
_FAINT_RAMP = 6, 16
"""The levels between which noise ceases to be faint. Classes would make worms of what is left."""


@dataclass(frozen=True)
class BlendWeights:
    """The blend weights and strength for one family of cascades."""

    weights: Weights
    unit: float
    """The size of the degradation in levels, in multiples of which the passes measure contrast."""
    strength: float
    boost: float = 1
    """A factor on `unit` that is a matter of taste. Classes are fitted without it."""


@dataclass(frozen=True)
class Strengths:
    """The blend for each of a bank's families, and what is kept of grain and a camera's look."""

    sensors: StageSensors
    is_true: bool = False
    """Whether the acquisition is the simulator's truth, which knows noise and compression apart."""

    def luma(self, octave: int) -> BlendWeights:
        """The blend that cleans an octave of luma: by `restoring` at 0, or else `coarse_luma`."""
        acquisition = self.sensors.acquisition
        errors = self.sensors.luma_degradation
        if octave:
            # The finest classes remove compression by themselves, and noise that is nearly white.
            white = 1.2 * min(errors[0], _FAINT_RAMP[1]) * WHITE_SPECTRUM[octave]
            excess = math.sqrt(max(errors[octave] ** 2 - white**2, 0) * self._kinds.noise)
            strength = self._cleaning(excess, octave).strength
            return replace(self._cleaning(errors[octave], octave), strength=strength)
        noise, coarse = self._kinds.noise, acquisition.graininess
        kinds = self._kinds._asdict() | {"noise": noise * (1 - coarse), "grain": noise * coarse}
        weights = {kind: (1 - acquisition.drawn) * share for kind, share in kinds.items()}
        boost = 1 + noise * float(np.interp(coarse, (0, 1), _OVERSTATEMENTS))
        strength = self._cleaning(boost * errors[0], 0, _RESTORING_STRENGTHS).strength
        return BlendWeights(
            weights | {"drawn": acquisition.drawn}, _unit(errors[0]), strength, boost
        )

    def chroma(self, octave: int) -> BlendWeights:
        """The blend that cleans an octave of chroma: by `chroma` at 0, or else `coarse_chroma`."""
        degradation = self.sensors.chroma_degradation[octave]
        blend = self._cleaning(degradation * (1 + _OVERSTATEMENTS[1] * self.mottle), octave)
        blend = replace(blend, unit=_unit(degradation, octave))
        if octave:  # After dither, cleaning these loses more colour than it regains.
            return replace(blend, strength=blend.strength * ramp(1 - self._kinds.dither, 0.1, 0.9))
        return replace(blend, boost=1 + self.mottle)

    def _cleaning(
        self, degradation: float, octave: int, strengths: Curve = _CLEANING_STRENGTHS
    ) -> BlendWeights:
        drawn, share = self.sensors.acquisition.drawn, self._compression_share
        weights = {"noise": (1 - drawn) * (1 - share), "compressed": (1 - drawn) * share}
        noisy, compressed = self._noisy_and_compressed(degradation * _PER_OCTAVE**octave)
        level = math.hypot(noisy, 1.65 * max(compressed - _HARMLESS_COMPRESSION, 0))
        strength = float(np.interp(level, *strengths))
        return BlendWeights(weights | {"drawn": drawn}, _unit(degradation, octave), strength)

    @cached_property
    def _kinds(self) -> DegradationShares:
        """The kinds to treat the errors as. Compression clumps a camera's noise into mottle."""
        acquisition = self.sensors.acquisition
        noise, jpeg, codec, dither = acquisition.kinds
        feared = crisp.feared_share(noise)  # Crisp classes would sharpen any that is left.
        noise += self.sensors.config.crispness * (feared - noise) / max(1 - feared, 0.3)
        clumped = acquisition.graininess * ramp(acquisition.optical, 0.22, 0.34)
        noise *= 1 + _CLUMPING * clumped * (not self.is_true)
        scale = (1 - dither) / (noise + jpeg + codec + 1e-12)
        return DegradationShares(scale * noise, scale * jpeg, scale * codec, dither)

    @property
    def mottle(self) -> float:
        """The share of the errors that is coarse noise, as in a dim photo."""
        acquisition = self.sensors.acquisition
        return self._kinds.noise * acquisition.graininess * (1 - acquisition.drawn)

    @property
    def _compression_share(self) -> float:
        """Compression's share of the degradation."""
        return self._kinds.jpeg + self._kinds.codec

    def _noisy_and_compressed(self, degradation: float) -> tuple[float, float]:
        """Split some levels of degradation into those two parts. In a drawing, all is noise."""
        share = self._compression_share * (1 - self.sensors.acquisition.drawn)
        return degradation * math.sqrt(max(1 - share, 0)), degradation * math.sqrt(share)

    @property
    def exactness(self) -> float:
        """How far the pixels are exact measurements by a sensor that was not estimated."""
        parts = self._noisy_and_compressed(self.sensors.degradation)
        inexact = max(map(ramp, parts, *zip(*_INEXACT_RAMPS.values(), strict=True)))
        return (1 - inexact) * (1 - self.sensors.acquisition.lens) * (1 - self.drawn)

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
        white = acquisition.kinds.noise * (1 - acquisition.graininess)
        faint = white**2 * (1 - ramp(self.sensors.degradation, *_FAINT_RAMP))
        clean = max(self.exactness, 0.5 * faint * (1 - acquisition.lens) * (1 - self.drawn) - 0.05)
        clean *= 1 - ramp(acquisition.aliasing, 0.2, 1) / 2  # Point samples suit both too.
        strength = 1 if self.sensors.is_ill_conditioned else ramp(1 - clean, 0.04, 0.96)
        return BlendWeights(weights, _unit(self.sensors.degradation), strength)

    @property
    def doubled(self) -> BlendWeights:
        """The blend of the crisp classes that run at twice the input's size."""
        sensors, drawn = self.sensors, self.sensors.acquisition.drawn
        weights = crisp.member_weights(
            lenses.blur_of(sensors.footprint), sensors.degradation, drawn
        )
        needed = crisp.needed_share(self._feared_noise, self.exactness, drawn)
        return BlendWeights(
            weights, crisp.unit_after(sensors.degradation), sensors.config.crispness * needed
        )

    @property
    def flat_smoothing(self) -> tuple[float, float]:
        config = self.sensors.config
        noise = max(self.sensors.noise, config.denoise * self._feared_noise)
        return crisp.faint_detail(noise), config.crispness

    @property
    def _feared_noise(self) -> float:
        acquisition = self.sensors.acquisition
        return acquisition.degradation * math.sqrt(crisp.feared_share(acquisition.kinds.noise))

    @property
    def further(self) -> BlendWeights:
        drawn, blend = self.sensors.acquisition.drawn, self.doubled
        return BlendWeights(
            {"photo": 1 - drawn, "drawn": drawn}, blend.unit, crisp.FURTHER_GAIN * blend.strength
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
        """The share of the removed noise to put back. Grain is a texture, but blocks are not.

        Coarse grain is put back less, since doubling sharpens it into streaks.
        """
        acquisition = self.sensors.acquisition
        faint = min(_FAINT_RAMP[0] / _unit(acquisition.degradation), 1)
        wanted = options.grain * (1 - self.sensors.config.crispness)
        return self.retained_share(
            wanted * faint * acquisition.kinds.noise * (1 - 0.7 * self.mottle)
        )

    @property
    def evidence(self) -> float:
        """The share of what restoring removed that doubling reads. Strong noise would streak."""
        return self.retained_share(1 - ramp(self.sensors.acquisition.noise, 1, _FAINT_RAMP[0]))

    def look(self, options: Learned) -> CameraLook | None:
        acquisition = self.sensors.acquisition
        if not acquisition.camera:
            return None
        keeps_sharpening = acquisition.sources["sharpening"] != "declared"
        look = look_of(self.sensors.footprint, options.grain, acquisition.camera, keeps_sharpening)
        return look._replace(
            texture=acquisition.camera * self.retained_share(look.texture),
            noise=self.sensors.noise * (1 - options.grain),
        )

    def retained_share(self, share: float) -> float:
        """Adjust a share of grain or texture to keep by `denoise`, since noise is kept with it."""
        denoise = self.sensors.config.denoise
        return share / denoise**2 if denoise >= 1 else 1 - (1 - share) * denoise


def _unit(degradation: float, octave: int = 0) -> float:
    return math.hypot(degradation, _LEAST_UNIT / _PER_OCTAVE**octave)
