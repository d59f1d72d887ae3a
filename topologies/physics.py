"""The radio and hover models. The paper gives no constants, so they are ours."""

import math
import random
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from topologies.fields import Count, FieldError, Number, Record

LIGHT_M_S = 299_792_458.0
GRAVITY_M_S2 = 9.81
EARTH_RADIUS_M = 6_371_000.0
DEFAULT_MASS_KG = 2.0
MOST_SIGMAS = 3.0
NEAREST_M = 0.1  # free-space loss has no meaning at zero distance

Position = tuple[float, float, float]
Decibels = Annotated[Number, Field(ge=-500, le=500)]
Positive = Annotated[Number, Field(ge=1e-6, le=1e6)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=180)]
Metres = Annotated[Number, Field(ge=-1e8, le=1e8)]


def _rate_control(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    return int(text) if text.isascii() and text.isdigit() and len(text) < 3 else text


RateControl = Annotated[
    Literal["minstrel", "ideal", 6, 9, 12, 18, 24, 36, 48, 54], BeforeValidator(_rate_control)
]


class Radio(Record):
    frequency_ghz: Positive = 3.0
    tx_power_w: Positive = 1.0
    noise_dbm: Decibels = -130.0
    snr_threshold_db: Decibels = 85.0
    path_loss: Literal["free-space", "log-distance"] = "free-space"
    exponent: Annotated[Number, Field(ge=1, le=10)] = 3.0  # these three are for log-distance
    shadowing_db: Annotated[Number, Field(ge=0, le=50)] = 0.0
    seed: Annotated[Count, Field(ge=0)] = 1
    promiscuous: bool = False  # on emulated air, a radio passes up frames that are not for it
    rate_control: RateControl = "minstrel"  # on ns-3

    @model_validator(mode="after")
    def _consistent(self) -> "Radio":
        for name in ("exponent", "shadowing_db") if self.path_loss == "free-space" else ():
            if getattr(self, name) != Radio.model_fields[name].default:
                raise FieldError((name,), "needs path_loss: log-distance")
        return self

    @property
    def _db_a_decade(self) -> float:
        return 20 if self.path_loss == "free-space" else 10 * self.exponent

    def snr_db(self, distance_m: float) -> float:
        """Return the mean SNR. Both models have the loss of free space at one metre."""
        at_one_metre_db = 20 * math.log10(4 * math.pi * self.frequency_ghz * 1e9 / LIGHT_M_S)
        path_loss_db = at_one_metre_db + self._db_a_decade * math.log10(max(distance_m, NEAREST_M))
        return 10 * math.log10(self.tx_power_w * 1000) - path_loss_db - self.noise_dbm

    def shadow_db(self, a: str, b: str) -> float:
        """Return what the obstacles between two posts add to the mean, both ways and always."""
        if not self.shadowing_db:
            return 0.0
        draw = random.Random(repr((self.seed, sorted((a, b))))).gauss(0, 1)
        return self.shadowing_db * max(-MOST_SIGMAS, min(draw, MOST_SIGMAS))

    def reach_m(self, bonus_db: float) -> float:
        """Return the distance at which a link with this much extra SNR ends."""
        return math.pow(10, (self.snr_db(1) + bonus_db - self.snr_threshold_db) / self._db_a_decade)

    @property
    def range_m(self) -> float:
        """Return the distance at which the mean SNR falls to the threshold."""
        return self.reach_m(0)


class Rotors(Record):
    count: Annotated[int, Field(ge=1, le=64)] = 4
    radius_m: Positive = 0.2
    air_density_kg_m3: Positive = 1.225

    def hover_power_w(self, mass_kg: float) -> float:
        """Return the power that it takes to hover with this mass."""
        disc = 2 * math.pi * self.radius_m**2 * self.count * self.air_density_kg_m3
        return math.sqrt((mass_kg * GRAVITY_M_S2) ** 3 / disc)


class Origin(Record):
    """Where on Earth the point (0, 0) lies. x runs east and y north."""

    latitude_deg: Latitude
    longitude_deg: Longitude

    def project(self, latitude_deg: float, longitude_deg: float, altitude_m: float) -> Position:
        """Turn degrees into metres, with true distances from the origin (azimuthal equidistant)."""
        here = math.radians(self.latitude_deg)
        there = math.radians(latitude_deg)
        turn = math.radians(longitude_deg - self.longitude_deg)
        east = math.cos(there) * math.sin(turn)
        north = math.cos(here) * math.sin(there) - math.sin(here) * math.cos(there) * math.cos(turn)
        up = math.sin(here) * math.sin(there) + math.cos(here) * math.cos(there) * math.cos(turn)
        sine = math.hypot(east, north)
        scale = EARTH_RADIUS_M * (math.atan2(sine, up) / sine if sine else 1)
        return scale * east, scale * north, altitude_m
