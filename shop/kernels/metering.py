"""The energy that timed rows draw in each metering window.

The kernels write how much more each window draws than the one before, in kW times seconds. A cumulative sum gives the
windows themselves. The first window begins at `origin`, and what lies outside them is left out.
"""

from .jit.decorators import inline, kernel
from .open_time import open_duration, seek_span, span_at
from .records import NONE, Array, Arrays, Record, Records, SubproblemArrays, as_int64
from .tasks import task_of_row


@inline
def _add_interval(steps: Array, origin: int, width: int, since: int, until: int, kw: float) -> None:
    for time, change in ((since, kw), (until, -kw)):
        offset = max(0, time - origin)
        window = offset // width
        if window < len(steps):
            steps[window] += change * ((window + 1) * width - offset)
        if window + 1 < len(steps):
            steps[window + 1] += change * (offset - window * width)


@inline
def _add_open_time(
    spans: Records, span: int, steps: Array, origin: int, width: int, since: int, until: int, kw: float
) -> None:
    span = seek_span(spans, span, since)
    while kw > 0 and since < until and spans[span].since < until:
        end = min(until, spans[span].until)
        _add_interval(steps, origin, width, max(since, spans[span].since), end, kw)
        since = end
        span += 1


@inline
def _run_kw(arrays: Arrays, row: Record, span: int) -> tuple[float, float]:
    """A row's metered power, and its task's own. History that is too short shows a late report, not a peak."""
    index = task_of_row(arrays, row)
    seconds = open_duration(arrays.spans, span, row.start, row.end)
    if index == NONE or seconds <= 0:
        return 0.0, 0.0
    task = arrays.tasks[index]
    is_too_short = row.mark != 0 and seconds < row.share * task.seconds - 1 - 1e-6
    return task.kw if is_too_short else row.share * task.kwh * 3600 / seconds, task.kw


@kernel
def meter_rows(arrays: Arrays, rows: Records, origin: int, steps: Array) -> None:
    """Add the rows' runs, and their machines' idle power between the first setup and the last end."""
    width = arrays.params[0].window
    idle_from = 0
    for index in range(len(rows)):
        row = rows[index]
        machine = arrays.machines[row.machine]
        if index == 0 or rows[index - 1].machine != row.machine:
            idle_from = row.setup_start
        span = span_at(arrays.spans, machine, min(idle_from, row.start))
        _add_open_time(arrays.spans, span, steps, origin, width, idle_from, row.start, machine.idle_kw)
        _add_open_time(arrays.spans, span, steps, origin, width, row.start, row.end, _run_kw(arrays, row, span)[0])
        idle_from = row.end


@kernel
def meter_reserve(arrays: Arrays, rows: Records, down_until: Array, now: int, origin: int, steps: Array) -> None:
    """Add what begun rows may draw from now on beyond `meter_rows`.

    A machine that is down may be back at any time, and a run that has stood still goes on at its full power.
    """
    width = arrays.params[0].window
    for index in range(len(rows)):
        row = rows[index]
        if index + 1 < len(rows) and rows[index + 1].machine == row.machine:
            continue
        machine = arrays.machines[row.machine]
        kw = machine.idle_kw
        if row.end > now and row.share > 0:
            span = span_at(arrays.spans, machine, row.start)
            metered_kw, full_kw = _run_kw(arrays, row, span)
            kw = max(kw, metered_kw, full_kw)
            if row.mark != 0:
                _add_open_time(
                    arrays.spans, span, steps, origin, width, max(now, row.start), row.end, full_kw - metered_kw
                )
        back = as_int64(down_until[row.machine])
        if back > now:
            _add_interval(steps, origin, width, now, back, kw)


@kernel
def meter_idle(arrays: SubproblemArrays, ends: Array, origin: int, width: int, steps: Array) -> None:
    """Add each machine's idle power from when it is ready up to its end, in windows of this width."""
    for index in range(len(arrays.machines)):
        machine = arrays.machines[index]
        _add_open_time(arrays.spans, machine.span, steps, origin, width, machine.ready, ends[index], machine.idle_kw)
