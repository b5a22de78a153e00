"""How much of which classes a picture gets. Every share is continuous in its acquisition.

A bank's families are fitted through this same reckoning, so a change here calls for a refit.
"""

import math
from dataclasses import dataclass

import numpy as np

from upscale.acquisition.estimate import Kinds
from upscale.config.schema import Learned
from upscale.core.arrays import ramp
from upscale.core.sensor import Sensor
from upscale.learned import lenses
from upscale.learned.bank import LENSES
from upscale.learned.texture import Look
from upscale.linear.equalise import Responses, conversion
from upscale.plan.stage_sensors import StageSensors

Shares = dict[str, float]

_LEAST_UNIT = 0.6
"""Levels. No file's pixels are more exact than this, as far as a model of their history goes."""

# The levels of damage between which something begins and is whole. Chosen on histories of images
# split off from the training set, for PSNR against time.
_BLOTCHED, _FAINT = (0.3, 0.9), (6, 16)
_DAMAGED = {"noisy": (0.4, 3.2), "compressed": (0.4, 1.4)}
_RESTORED = {"noisy": (0.3, 2.6), "compressed": (2.4, 4.2)}
_RECOLOURED = {"noisy": (0.8, 1.6), "compressed": (3.0, 4.5)}
"""Of a fine JPEG, the stages after these take out as much as they would."""
_NOT_WORTH_IT = 0.1
_TRUSTED = Kinds(noise=0.84, grain=1.15, jpeg=0.9, codec=0.95, dither=1.05)
"""What the size of each kind of damage is multiplied by, to restore it best."""
_UGLY = 1.4
"""Blotches of colour are taken to be so much stronger than they are. Up to this costs no PSNR."""

_MOST_GRAIN = 6
"""Levels. Of stronger noise no more is put back, or later classes would join it into worms."""

# Chosen by eye on compact cameras' photos. Soft cameras need neither, and real pairs lose by both.
_CRISP_UP_TO, _SOFT_FROM = 0.3, 0.6
_CRISPNESS, _CRISPNESS_PER_SHARPENING = 0.5, 1.5
"""At steep edges this takes the place of the camera's sharpening, without its halos."""
_TEXTURE_PER_GRAIN = 3.5, 1.5
"""What `learned.grain` is multiplied by to give `Look.texture`, for a crisp and a soft camera."""

# Where the crisp classes' members take over, and the share of the damage that reaches them.
_SOFT, _PLAINLY_DAMAGED, _DAMAGE_LEFT = (0.25, 0.75), (1, 5), 0.2
_MOTTLED = (2, 9), (0.18, 0.7)
"""Two levels of noise, and how much less of those classes a photo gets at each. Chosen on faces."""
_FINER = 1.15
"""So much more for the steps beyond x2, whose changes are too fine to harm a face."""
_STEEP_ALREADY = 0.6
"""So much less for exact pixels. Their edges come out steep, and more would make them waver."""
_FAINT_DETAIL, _FAINT_PER_NOISE = 0.6, 0.4


@dataclass(frozen=True)
class Dose:
    """Of one family."""

    shares: Shares
    unit: float
    """The size of the damage, in which its passes measure contrast."""
    strength: float


@dataclass(frozen=True)
class Treatment:
    sensors: StageSensors

    @property
    def restoring(self) -> Dose:
        known, damage = self.sensors.known, self.sensors.damage
        shares = {kind: (1 - known.drawn) * share for kind, share in known.kinds._asdict().items()}
        unit = _unit(damage) * float(np.dot(known.kinds, _TRUSTED))
        # Each pass takes its share of what is left, so a linear rise would show too early.
        strength = ramp(self._need(damage, _RESTORED) ** 2, _NOT_WORTH_IT, 1)
        return Dose(shares | {"drawn": known.drawn}, unit, strength)

    @property
    def blotches(self) -> Dose:
        damage = self.sensors.chroma_damage[1]
        return Dose(self._recolouring, _UGLY * _unit(damage), ramp(damage, *_BLOTCHED))

    @property
    def chroma(self) -> Dose:
        damage = self.sensors.chroma_damage[0]
        return Dose(self._recolouring, _unit(damage), self._need(damage, _RECOLOURED))

    @property
    def _compressed(self) -> float:
        """Compression's share of the damage."""
        return self.sensors.known.kinds.jpeg + self.sensors.known.kinds.codec

    @property
    def _recolouring(self) -> Shares:
        drawn, compressed = self.sensors.known.drawn, self._compressed
        shares = {"noise": (1 - drawn) * (1 - compressed), "compressed": (1 - drawn) * compressed}
        return shares | {"drawn": drawn}

    def _need(self, damage: float, limits: dict[str, tuple[float, float]]) -> float:
        """Whichever part of it calls for more. In a drawing, compression shows as noise does."""
        share = self._compressed * (1 - self.sensors.known.drawn)
        noisy, compressed = damage * math.sqrt(max(1 - share, 0)), damage * math.sqrt(share)
        return max(ramp(noisy, *limits["noisy"]), ramp(compressed, *limits["compressed"]))

    @property
    def exactness(self) -> float:
        """How far the pixels are undamaged measurements by a sensor that is not guessed at."""
        known = self.sensors.known
        return (1 - self._need(self.sensors.damage, _DAMAGED)) * (1 - known.lens) * (1 - self.drawn)

    @property
    def drawn(self) -> float:
        """A user who says how it was recorded is believed."""
        return 0 if self.sensors.known.is_described else self.sensors.known.drawn

    @property
    def doubling(self) -> Dose:
        """Its strength is its share beside the clean cascade.

        Exact pixels give up all but the softest blur to a linear filter, without ringing.
        """
        known, blur = self.sensors.known, lenses.blur_of(self.sensors.footprint)
        tents = (float(np.interp(blur, [*LENSES.values()], one)) for one in np.eye(len(LENSES)))
        shares = dict(zip(LENSES, tents, strict=True))
        crisp = shares["lens0"] * (1 - self.drawn)
        plain = crisp * (1 - known.aliasing) * (1 - known.lens)
        shares |= {
            "drawn": shares["lens0"] * self.drawn,
            "aliased": crisp * known.aliasing,
            "lens0": crisp * (1 - known.aliasing) * known.lens,
            "compressed": plain * self._compressed,
            "noisy": plain * (1 - self._compressed),
        }
        # Once faint noise is out, both cascades suit the pixels, and they err in different places.
        faint = known.kinds.noise**2 * (1 - ramp(self.sensors.damage, *_FAINT))
        clean = max(self.exactness, 0.5 * faint * (1 - known.lens) * (1 - self.drawn) - 0.05)
        clean *= 1 - ramp(known.aliasing, 0.2, 1) / 2  # The same holds for point samples.
        strength = 1 if self.sensors.is_nearly_blind else 1 - clean
        return Dose(shares, _unit(self.sensors.damage), strength)

    @property
    def doubled(self) -> Dose:
        """Of the crisp classes, as is `further`."""
        drawn, soft = self.sensors.known.drawn, ramp(lenses.blur_of(self.sensors.footprint), *_SOFT)
        damaged = (1 - soft) * ramp(self.sensors.damage, *_PLAINLY_DAMAGED)
        photos = {"photo": 1 - soft - damaged, "damaged": damaged, "soft": soft}
        shares = {name: (1 - drawn) * share for name, share in photos.items()} | {"drawn": drawn}
        unit = math.hypot(1, _DAMAGE_LEFT * self.sensors.damage)
        photo = 1 - float(np.interp(self.sensors.known.noise, *_MOTTLED))
        needed = (drawn + (1 - drawn) * photo) * (1 - _STEEP_ALREADY * self.exactness**3)
        return Dose(shares, unit, self.sensors.config.crispness * needed)

    @property
    def calming(self) -> tuple[float, float]:
        return _FAINT_DETAIL + _FAINT_PER_NOISE * self.sensors.noise, self.sensors.config.crispness

    @property
    def further(self) -> Dose:
        drawn, dose = self.sensors.known.drawn, self.doubled
        return Dose({"photo": 1 - drawn, "drawn": drawn}, dose.unit, _FINER * dose.strength)

    def conversion(self, lens: Sensor) -> Responses | None:
        """The filter, if one is needed, that suits the pixels to classes fitted for `lens`."""
        sensor, wanted = self.sensors.restored, lenses.wanted(self.sensors.footprint, lens)
        is_alike = (sensor.shape, sensor.fill) == (wanted.shape, wanted.fill)
        if is_alike and np.allclose(sensor.blur, wanted.blur, atol=0.04):  # The lens's is rounded.
            if not sensor.sharpening:
                return None
            sensor = sensor.model_copy(update={"blur": wanted.blur})
        return conversion(sensor, wanted)

    def grain(self, options: Learned) -> float:
        """The share of restoring that is taken back. Grain is a texture; blocks are not."""
        kinds = self.sensors.known.kinds
        faint = min(_MOST_GRAIN / _unit(self.sensors.known.damage), 1)
        wanted = options.grain * (1 - self.sensors.config.crispness)
        return self.kept(wanted * faint * (kinds.noise + kinds.grain))

    def look(self, options: Learned) -> Look | None:
        known, footprint = self.sensors.known, self.sensors.footprint
        if not known.camera:
            return None
        soft = ramp(lenses.blur_of(footprint), _CRISP_UP_TO, _SOFT_FROM)
        texture = min(options.grain * float(np.interp(soft, (0, 1), _TEXTURE_PER_GRAIN)), 1)
        crisp, is_declared = known.camera * (1 - soft), known.sources["sharpening"] == "declared"
        sharpening = crisp * (not is_declared) * lenses.sharpening_in_texture(footprint)
        undone = sharpening * (footprint.sharpening or 0)
        return Look(
            texture=known.camera * self.kept(texture),
            sharpening=sharpening,
            crispness=crisp * _CRISPNESS + _CRISPNESS_PER_SHARPENING * undone,
            noise=self.sensors.noise * (1 - options.grain),
        )

    def kept(self, share: float) -> float:
        """Grain or texture that is kept is also noise that is kept, so `denoise` moves it."""
        denoise = self.sensors.config.denoise
        return share / denoise**2 if denoise >= 1 else 1 - (1 - share) * denoise


def _unit(damage: float) -> float:
    return math.hypot(damage, _LEAST_UNIT)
