"""What the crew and the power have free in each bucket of time of a penalised search, beside the work under way."""

import numpy as np

from ..kernels.records import Array, SubproblemArrays


def crew_capacities(arrays: SubproblemArrays, crew: int, edges: Array) -> Array:
    """The person-seconds between each two edges, of a crew of at most this size."""
    busy = arrays.crew_profile[: arrays.params[0]["crew_steps"]]
    on_shift = _integrals(arrays.roster["since"], np.minimum(crew, arrays.roster["people"]), edges)
    return np.maximum(0, on_shift - _integrals(busy["since"], busy["people"], edges))


def fixed_energy(arrays: SubproblemArrays, ends: Array, edges: Array) -> Array:
    """The kW-seconds between each two edges of the work that has begun, and of each machine's idling up to its end."""
    params = arrays.params[0]
    base_load = arrays.base_load
    windows = params["first_window"] + params["window"] * np.arange(len(base_load) + 1)
    energy = np.interp(edges, windows, np.concatenate([[0], np.cumsum(base_load["begun"] + base_load["reserve"])]))
    for index in np.flatnonzero(arrays.machines["idle_kw"] * (ends > arrays.machines["ready"])).tolist():
        machine = arrays.machines[index]
        times = np.clip(edges, machine["ready"], ends[index])
        spans = arrays.spans[machine["span"] : machine["last_span"] + 1]
        at = np.maximum(0, spans["since"].searchsorted(times, "right") - 1)
        open_time = spans["open_before"][at] + np.minimum(times, spans["until"][at]) - spans["since"][at]
        energy += machine["idle_kw"] * open_time
    return np.diff(energy)


def _integrals(times: Array, values: Array, edges: Array) -> Array:
    """The integral of a step function between each two edges."""
    first, last = times.searchsorted(edges[[0, -1]], "right")
    points = np.concatenate([edges[:1], times[first:last], edges[-1:]])
    sums = np.concatenate([[0], np.cumsum(values[first - 1 : last] * np.diff(points).astype(float))])
    return np.diff(np.interp(edges, points, sums))
