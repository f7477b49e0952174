"""Formatting of numbers, durations and times for the terminal and for web pages."""

import math
from datetime import datetime, timedelta

from .model.base import Term
from .model.times import Moment

UNITS: dict[Term, str] = {
    "tardiness": "weighted min",
    "earliness": "weighted min",
    "max_tardiness": "min",
    "makespan": "min",
    "flow": "min",
    "setup": "min",
    "energy": "kWh",
    "co2": "kg",
    "peak_crew": "people",
    "peak_kw": "kW",
}


def figure(value: float) -> str:
    """Four significant digits below 100, and at most one decimal from there on."""
    return f"{value:,.1f}".removesuffix(".0") if abs(value) >= 100 or not value else f"{value:.4g}"


def signed(value: float) -> str:
    return f"+{figure(value)}" if value > 0 else figure(value)


def counted(count: int, noun: str) -> str:
    """The count with its noun in the right number, such as `1 job` or `3 presses`."""
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


def duration(seconds: float) -> str:
    """The two largest units, with a part of a minute rounded up."""
    hours, minutes = divmod(math.ceil(round(seconds) / 60), 60)
    days, hours = divmod(hours, 24)
    parts = [(days, "d"), (hours, "h")] if days else [(hours, "h"), (minutes, "min")]
    return " ".join(f"{amount} {unit}" for amount, unit in parts if amount) or "0 min"


def clock(moment: Moment | datetime) -> str:
    """A local time, such as `Mon 22 Mar 06:00`."""
    if isinstance(moment, int | float):
        return f"minute {figure(moment)}"
    local = datetime.fromisoformat(moment.strip()) if isinstance(moment, str) else moment
    return f"{local:%a} {local.day} {local:%b %H:%M}"


def due_clock(moment: str | datetime) -> str:
    """As `clock`, but midnight is 24:00 of the day that it ends, which is the date that stands on the order."""
    local = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    if (local.hour, local.minute) != (0, 0):
        return clock(local)
    return clock(local - timedelta(days=1)).replace("00:00", "24:00")
