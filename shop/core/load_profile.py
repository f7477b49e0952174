"""The hall's load profile: the mean power in each metering window, of a whole schedule or of its begun work."""

from typing import NamedTuple

import numpy as np

from .. import limits
from ..kernels.freeze import has_begun, run_has_begun
from ..kernels.metering import meter_reserve, meter_rows
from ..kernels.records import BASE_LOAD, Array, InstanceArrays, SubproblemArrays, rows_at
from .partial import PartialSchedule

_HORIZON = 60 * limits.HORIZON_MINUTES


class LoadProfile(NamedTuple):
    """The mean kW of consecutive windows."""

    origin: int  # when the first begins
    window: int  # the seconds of each
    kw: Array

    @staticmethod
    def of(arrays: InstanceArrays, rows: Array, since: int | None = None, until: int = 0) -> "LoadProfile":
        """The windows that these timed rows touch, and at least those between two times."""
        params = arrays.params[0]
        window = int(params["window"])
        start = int(params["origin"])
        first = int(rows["setup_start"].min(initial=start + _HORIZON if since is None else since))
        origin = max(first, start - _HORIZON) // window * window
        last = min(int(rows["end"].max(initial=until)), start + 2 * _HORIZON)
        steps = np.zeros(max(0, last - origin) // window + 1)
        meter_rows(arrays, rows, origin, steps)
        return LoadProfile(origin, window, steps.cumsum() / window)

    @property
    def peak_kw(self) -> float:
        return float(self.kw.max(initial=0))


def with_base_load(arrays: SubproblemArrays, partial: PartialSchedule) -> SubproblemArrays:
    """Frozen arrays with the power of the work that has begun.

    A machine that gets another job counts as idle since its last, so the windows begin at the earliest such end.
    """
    now = partial.now
    params = arrays.params[0]
    rows = rows_at(partial.rows, has_begun(partial.rows, now))
    is_set_up = ~run_has_begun(rows, now)
    rows["start"][is_set_up] = rows["end"][is_set_up] = rows["setup_end"][is_set_up]
    rows["share"][is_set_up] = 0
    down_until = np.zeros(len(arrays.machines), np.int64)
    for stop in partial.stops:
        if (
            stop.since <= now < stop.until
            and (machine := partial.instance.machines.get(stop.machine or "")) is not None
        ):
            down_until[machine] = max(down_until[machine], min(stop.until, now + _HORIZON))
    origin, window, kw = LoadProfile.of(partial.arrays, rows, now, max(now, int(down_until.max())))
    reserve = np.zeros(len(kw))
    meter_reserve(partial.arrays, rows, down_until, now, origin, reserve)

    machines = arrays.machines
    idle_since = int(machines["last_end"].min(initial=now, where=machines["used"] & (machines["idle_kw"] > 0)))
    first = max(0, idle_since - origin) // window
    params["first_window"] = origin + first * window
    params["past_peak_kw"] = kw[:first].max(initial=0)
    base_load = np.empty(len(kw[first:]), BASE_LOAD)
    base_load["begun"] = kw[first:] * window
    base_load["reserve"] = reserve.cumsum()[first:]
    return arrays._replace(base_load=base_load)
