"""The controller's settings. Each is read from the variable UAV_<NAME>."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ryu_apps.planning.prediction import (
    DEFAULT_COUNTER_LAG_MS,
    DEFAULT_DRAIN_MS,
    DEFAULT_QUIET_S,
    DEFAULT_WINDOW,
)
from topologies.fields import InputError, Number, first_error, suggest

OTHER_VARIABLES = ("UAV_API_URL", "UAV_FRAMEWORK")
log = logging.getLogger("handover")
Seconds = Annotated[Number, Field(gt=0, le=86_400)]
Percent = Annotated[Number, Field(ge=0, le=100)]
BatteryId = Annotated[int, Field(ge=0, le=255)]


def _split(value: object) -> object:
    return value.split(",") if isinstance(value, str) else value


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    scenario: Path | None = None
    state_dir: Path | None = None
    api_token: Annotated[str, Field(pattern=r"^[!-~]+$")] | None = None
    api_cert: Path | None = None
    api_key: Path | None = None

    drain_ms: Annotated[Number, Field(ge=0, le=60_000)] = DEFAULT_DRAIN_MS
    quiet_s: Annotated[Number, Field(ge=0.1, le=600)] = DEFAULT_QUIET_S
    counter_lag_ms: Annotated[Number, Field(ge=150, le=60_000)] = DEFAULT_COUNTER_LAG_MS
    window: Annotated[int, Field(ge=1, le=10_000)] = DEFAULT_WINDOW
    barrier_timeout_s: Seconds = 5.0
    patience_s: Seconds = 5.0
    recovery_s: Seconds = 10.0
    audit_s: Seconds = 10.0
    idle_s: Seconds = 60.0
    broadcasts_per_s: Annotated[int, Field(ge=1, le=10_000)] = 200
    standing_uavs: Annotated[int, Field(ge=0, le=1000)] = 128
    farewell_s: Annotated[Number, Field(ge=0, le=600)] = 2.0
    wait_for_spare: bool = False

    mavlink: str | None = None
    mavlink_system_id: Annotated[int, Field(ge=1, le=254)] = 254  # 255 is the pilot's station
    launch_notice_s: Annotated[Number, Field(ge=0, le=3600)] = 30.0
    return_to_launch: bool = False
    flight_batteries: Annotated[tuple[BatteryId, ...], BeforeValidator(_split)] = ()
    reserve_percent: Percent | None = None
    critical_percent: Percent = 10.0
    confirm_s: Annotated[Number, Field(ge=0, le=600)] = 1.0
    stale_s: Seconds = 5.0
    fade_margin_db: Annotated[Number, Field(ge=0, le=100)] = 1.0

    @classmethod
    def from_environment(cls, environment: Mapping[str, str]) -> "Settings":
        """Read the settings, warn of unknown variables, and raise `InputError` for a bad one."""
        variables = {name: f"UAV_{name.upper()}" for name in cls.model_fields}
        given = {name: environment.get(variable) for name, variable in variables.items()}
        for name in environment:
            if name.startswith("UAV_") and name not in (*variables.values(), *OTHER_VARIABLES):
                log.warning("%s is not a setting%s", name, suggest(name, variables.values()))
        try:
            settings = cls.model_validate({name: value for name, value in given.items() if value})
        except ValidationError as error:
            problem = first_error(error)
            name, message = str(problem).split(": ", 1)
            if name == "api_token":
                message = "must be printable ASCII without spaces"
            raise InputError(f"{variables[name.partition('[')[0]]}: {message}") from None
        for name, needed in (("api_key", "api_cert"), ("return_to_launch", "mavlink")):
            if getattr(settings, name) and not getattr(settings, needed):
                raise InputError(f"{variables[name]} needs {variables[needed]}")
        return settings

    @property
    def drain_s(self) -> float:
        """Return the drain in seconds."""
        return self.drain_ms / 1000

    @property
    def counter_lag_s(self) -> float:
        """Return the time within which a rule's counters show a packet."""
        return self.counter_lag_ms / 1000

    @property
    def proof_s(self) -> float:
        """Return the time that a proof takes if nothing disturbs it."""
        return self.quiet_s + 2 * self.counter_lag_s
