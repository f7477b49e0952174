"""The loading of settings: each from a flag, else a GREENSHIFT_* variable, else the config file."""

import re
import tomllib
from collections.abc import Callable, Mapping
from functools import partial, wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer
from pydantic import create_model
from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsError

from ...adapters.disk import read_bytes, reading
from ...adapters.mqtt.settings import BrokerSettings
from ...daemon.settings import FloorSettings
from ...shop.errors import Fault, InputError, suggestion
from ...shop.model.base import parse
from ...shop.model.json_input import decode_text
from ..settings import DaemonSettings, PlannerSettings, RepairSettings, ServiceSettings
from .common import flag_name

Settings = ServiceSettings | RepairSettings
S = TypeVar("S", bound=Settings)
Decorator = Callable[[Callable[..., None]], Callable[..., None]]

_SERVICES = (DaemonSettings, PlannerSettings)  # each has a table in the config file
_NO_FLAG = ("password", "alert_urls", "dialects")  # a secret would show in the process list; a dialect is a table
_PREFIX = "GREENSHIFT_"


def load_settings(model: type[S], config: Path | None = None, **flags: Any) -> S:
    """Merge and validate the three sources. A flag that is None was not given.

    Raises InputError, which names the flag, variable or key at fault.
    """
    flags = {name: value for name, value in flags.items() if value is not None}
    variables = _read_variables(model)
    values: dict[str, Any] = {}
    for layer in (_read_config(model, config) if config else {}, variables, flags):
        if "password_file" in layer:  # it overrides the password of a lower layer
            values["password"] = None
        values |= layer

    def with_source(fault: Fault) -> Fault:
        name = str(fault.path[0]) if fault.path else ""
        if name in flags:
            return fault._replace(place=flag_name(name))
        if name in variables:
            return fault._replace(place=_PREFIX + name.upper() + fault.place.removeprefix(name))
        return fault._replace(place=f"{config}: {fault.place}") if config and name else fault

    try:
        return parse(model, values)
    except InputError as error:
        raise InputError(map(with_source, error.faults)) from None


def with_settings(model: type[Settings], *only: str) -> Decorator:
    """Give a command `--config` and a flag for each setting, or for `only` these. It takes the result as `settings`."""
    return with_options(settings_options(model.model_fields, *only), settings=partial(load_settings, model))


def settings_options(fields: Mapping[str, FieldInfo], *only: str) -> list[Parameter]:
    """`--config`, and a flag for each of these settings, or for `only` these."""
    config = typer.Option(envvar=f"{_PREFIX}CONFIG", metavar="FILE.toml", help="Read settings from this file.")
    options = [Parameter("config", Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[Path | None, config])]
    for name, field in fields.items():
        if name not in _NO_FLAG and (not only or name in only):
            options.append(_flag_parameter(name, field))
    return options


def with_options(options: list[Parameter], **builders: Callable[..., object]) -> Decorator:
    """Give a command these options. Each builder gets their values, and makes the command's argument of its name."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            values = {option.name: arguments.pop(option.name, None) for option in options}
            command(**{name: build(**values) for name, build in builders.items()}, **arguments)

        # typer builds the command line from the signature and the annotations.
        parameters = [each for each in signature(command).parameters.values() if each.name not in builders] + options
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        run.__dict__["__signature__"] = signature(command).replace(parameters=parameters)
        return run

    return decorate


def _flag_parameter(name: str, field: FieldInfo) -> Parameter:
    annotation: Any = field.annotation
    choices = get_args(annotation) if get_origin(annotation) is Literal else ()
    text = f"{field.description}"
    if choices:  # in the text, since as a column they would cut off the longer flags
        text += f" One of {', '.join(choices)}."
    if field.default is not None:
        text += f" Default: {str(field.default).lower()}."
    metavar = "WORD" if choices else None
    option = typer.Option(help=text, metavar=metavar, show_default=False, rich_help_panel=_help_panel(name))
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[annotation | None, option])


def _help_panel(name: str) -> str | None:
    if name in BrokerSettings.model_fields:
        return "Broker"
    if name.startswith("alert_"):
        return "Alerts"
    return "Repair" if name in FloorSettings.model_fields else None


def _read_variables(model: type[Settings]) -> dict[str, Any]:
    env_model: Any = create_model("Variables", __base__=(BaseSettings, model), __cls_kwargs__={"defer_build": True})
    try:
        return EnvSettingsSource(env_model, env_prefix=_PREFIX, env_ignore_empty=True)()
    except SettingsError:
        raise InputError(f"{_PREFIX}DIALECTS: is not a JSON list") from None


def _read_config(model: type[Settings], path: Path) -> dict[str, Any]:
    """The model's values in the config file, with paths relative to the file.

    One file serves every command, so the keys of another service are ignored, and only those of none are errors.
    """
    with reading(path):
        try:
            top = tomllib.loads(decode_text(read_bytes(path)))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            advice = "; put a Windows path in single quotes" if re.search(r"hex value|Unescaped", str(error)) else ""
            raise InputError(f"is not valid TOML: {error}{advice}") from None
        tables = {each.table: top.pop(each.table) for each in _SERVICES if isinstance(top.get(each.table), dict)}
        own = tables.get(model.table, {})
        faults = _unknown_keys(top, "", *_SERVICES)
        faults += _unknown_keys(own, f"{model.table}.", *(each for each in _SERVICES if each.table == model.table))
        if faults:
            raise InputError(faults)
    state = {key: value for key, value in tables.get("daemon", {}).items() if key == "state"}  # for every command
    values = {key: value for key, value in (top | state | own).items() if key in model.model_fields}
    paths = [key for key in values if model.model_fields[key].annotation in (Path, Path | None)]
    return values | {key: path.parent / values[key] for key in paths if isinstance(values[key], str)}


def _unknown_keys(table: dict[str, Any], prefix: str, *services: type[ServiceSettings]) -> list[Fault]:
    known = {name for service in services for name in service.model_fields}
    return [Fault(prefix + key, "unknown key" + suggestion(key, known)) for key in table if key not in known]
