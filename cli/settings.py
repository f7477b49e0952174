"""The settings of the services and of repair. `options/config.py` loads them."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, Field, SecretStr

from ..adapters.dialects import DialectSettings
from ..adapters.mqtt.credentials import broker_password, stored_address
from ..adapters.mqtt.settings import BrokerSettings
from ..adapters.ops.http import parse_address
from ..adapters.ops.logs import LogFormat, LogLevel
from ..adapters.ops.notifier import DestinationSettings
from ..daemon.alerts import AlertSettings
from ..daemon.settings import FloorSettings

# Groups of settings, for the commands that have flags for only some.
BROKER_SETTINGS = (*BrokerSettings.model_fields, "state")
POLICY_SETTINGS = ("split", "move_fee_minutes", "frozen_minutes", "effort")

_DAY = 24 * 3600


def _validate_address(text: str) -> str:
    parse_address(text)
    return text


def _validate_proxy(text: str) -> str:
    try:
        return text if text == "*" else str(ip_address(text))
    except ValueError:
        raise ValueError(f"{text!r} is neither an IP address, such as 127.0.0.1, nor *") from None


def _validate_cron(text: str) -> str:
    from ..daemon.planner_service.cron import CronSchedule  # keeps apscheduler off the daemon's start-up

    CronSchedule(text)
    return text


ListenAddress = Annotated[str, AfterValidator(_validate_address)]


class ServiceSettings(BrokerSettings):
    """What both services have: the broker, the log and the state folder."""

    table: ClassVar[str] = ""  # the config file's table whose keys override those at its top

    log_level: LogLevel = Field(default="info", description="The least that is logged.")
    log_format: LogFormat = Field(default="text", description="Log sentences, or one JSON object a line.")
    state: Path = Field(
        default=Path("greenshift-state"),
        description="The folder of the daemon's journal, its users and the embedded broker's password.",
    )

    def logged_in_to(self, embedded_broker: str, password: str) -> Self:
        login = {"broker": embedded_broker, "username": "greenshift", "password": SecretStr(password)}
        return self.model_copy(update=login)

    def with_embedded_broker(self) -> Self:
        """These settings for the broker that `greenshift run` has for the state folder, unless they name another."""
        address = stored_address(self.state)
        named = self.broker if "broker" in self.model_fields_set else address
        if not address or named.rstrip("/").replace("//localhost:", "//127.0.0.1:") != address:
            return self
        return self.logged_in_to(address, broker_password(self.state))


class DaemonSettings(AlertSettings, DestinationSettings, ServiceSettings, FloorSettings):
    """The settings of `greenshift daemon`."""

    table = "daemon"

    metrics: ListenAddress = Field(default="127.0.0.1:9464", description="HOST:PORT for metrics, health and the board.")
    login_to_read: bool | None = Field(
        default=None, description="Show the board only after a login. Default: where a network can reach it."
    )
    trusted_proxy: Annotated[str, AfterValidator(_validate_proxy)] | None = Field(
        default=None, description="The IP address of the proxy in front of the board, or * for any."
    )
    retention_days: float = Field(default=90, gt=0, le=36_500, description="How long the journal keeps messages.")
    history_days: float = Field(default=730, gt=0, le=36_500, description="How long it keeps runs, states and counts.")
    dialects: tuple[DialectSettings, ...] = Field(default=(), description="How presses with other messages are read.")


class PlannerSettings(ServiceSettings, FloorSettings):
    """The settings of `greenshift planner`."""

    table = "planner"

    cron: Annotated[str, AfterValidator(_validate_cron)] = Field(
        default="30 3 * * *", description="When to re-plan, as a cron line in the problem's time zone, or off."
    )
    seconds: float = Field(default=10, ge=0, le=_DAY, description="How long a re-plan searches.")
    scheduled_seconds: float = Field(
        default=300, ge=0, le=_DAY, description="The same at the cron line's time; if only seconds is given, that."
    )
    watch_seconds: float = Field(
        default=0, ge=0, le=_DAY, description="Re-plan once a changed problem has stood this long; 0 never does."
    )
    overrun_seconds: float = Field(
        default=900, gt=0, le=_DAY, description="A re-plan that takes this much longer is taken to hang."
    )
    workers: int | None = Field(default=None, ge=1, le=1024, description="Threads; one for each core unless told.")
    cluster: str | None = Field(default=None, description="Search on this Dask scheduler's workers.")
    metrics: ListenAddress = Field(default="127.0.0.1:9465", description="HOST:PORT for metrics and health.")

    def search_seconds(self, is_scheduled: bool) -> float:
        """How long a re-plan searches."""
        only_seconds_is_given = self.model_fields_set & {"seconds", "scheduled_seconds"} == {"seconds"}
        return self.scheduled_seconds if is_scheduled and not only_seconds_is_given else self.seconds


class RepairSettings(FloorSettings):
    """The daemon's settings of repair, for the commands that repair a plan without it."""

    table: ClassVar[str] = "daemon"
