"""The penalties on the crew and the tools.

The crew's is an augmented Lagrangian over buckets of time, after M. R. Hestenes (1969). Multiplier and gradient
methods. Journal of Optimization Theory and Applications 4(5), 303-320.

A tool's is the shift that would part two jobs, and not their overlap: a short job in the middle of a long one overlaps
it little, and must still wait for its end.
"""

from ...jit.decorators import inline, routine
from ...records import FOREVER, INFEASIBLE, NONE, Record, SubproblemArrays, as_int64
from .state import PenaltyState


@inline
def _bucket_price(penalties: Record, bucket: Record) -> float:
    """What one more person-second costs in a bucket."""
    return max(0.0, bucket.multiplier + penalties.crew_rate * bucket.excess)


@inline
def estimated_crew_cost(arrays: SubproblemArrays, relaxed: PenaltyState, booking: Record) -> float:
    """A booking's person-seconds at the present price in the middle of its setup."""
    penalties = relaxed.penalties[0]
    index = ((booking.setup_start + booking.setup_end) // 2 - arrays.params[0].now) // penalties.bucket_width
    if index >= len(relaxed.buckets):
        return 0.0
    return booking.person_seconds * _bucket_price(penalties, relaxed.buckets[index])


@inline
def add_load(arrays: SubproblemArrays, relaxed: PenaltyState, booking: Record, sign: int) -> float:
    """Add a booking's setup to the buckets, or with a sign of -1 take it out. Returns the change in the penalty."""
    penalties = relaxed.penalties[0]
    now = arrays.params[0].now
    width = penalties.bucket_width
    squares = 0.0
    since = booking.setup_start
    span = booking.span
    while booking.people > 0 and since < booking.setup_end:
        until = min(booking.setup_end, arrays.spans[span].until)
        index = (since - now) // width
        while since < until and index < len(relaxed.buckets):
            bucket = relaxed.buckets[index]
            index += 1
            end = min(until, now + index * width)
            squares -= _bucket_price(penalties, bucket) ** 2
            bucket.excess += sign * booking.people * (end - since)
            squares += _bucket_price(penalties, bucket) ** 2
            since = end
        if until == booking.setup_end:
            break
        span += 1
        since = arrays.spans[span].since
    return squares / (2 * penalties.crew_rate)


@inline
def tool_conflict(arrays: SubproblemArrays, relaxed: PenaltyState, job: int, booking: Record, copy_index: int) -> float:
    """The seconds by which a booking would have to shift to clear each other use and service of this copy, summed."""
    copy = arrays.copies[copy_index]
    seconds = 0
    if copy.free_at < FOREVER and copy.holder != arrays.tasks[booking.task].machine:
        seconds = max(0, copy.free_at - booking.tool_from)
    tool = as_int64(arrays.tasks[booking.task].tool)
    for index in range(relaxed.first_user[tool], relaxed.first_user[tool + 1]):
        other = relaxed.bookings[relaxed.users[index]]
        if other.copy == copy_index and relaxed.users[index] != job:
            seconds += max(0, min(booking.end - other.tool_from, other.end - booking.tool_from))
    for index in range(arrays.tools[tool].first_service, arrays.tools[tool].end_service):
        service = arrays.services[index]
        if service.copy == copy_index and service.since < booking.end and booking.tool_from < service.until:
            seconds += service.until - booking.tool_from
    return float(seconds)


@routine
def update_conflicts(arrays: SubproblemArrays, relaxed: PenaltyState) -> None:
    """Work out every open job's `conflict` anew. A move leaves it out of date for the jobs that it does not retime."""
    for job in range(len(arrays.jobs)):
        booking = relaxed.bookings[job]
        booking.conflict = 0.0 if booking.copy == NONE else tool_conflict(arrays, relaxed, job, booking, booking.copy)


@inline
def keep_copy_of_tool(arrays: SubproblemArrays, booking: Record, task: Record) -> None:
    """Give a booking the first copy of a task's tool, unless it has one of that tool's."""
    if task.tool == NONE:
        booking.copy = NONE
    elif not 0 <= booking.copy - arrays.tools[task.tool].first_copy < arrays.tools[task.tool].copies:
        booking.copy = arrays.tools[task.tool].first_copy


@inline
def _choose_copy(arrays: SubproblemArrays, relaxed: PenaltyState, job: int, booking: Record) -> None:
    """Give a booking the copy of its tool on which it conflicts least."""
    tool = arrays.tools[arrays.tasks[booking.task].tool]
    booking.conflict = INFEASIBLE
    for copy in range(tool.first_copy, tool.first_copy + tool.copies):
        conflict = tool_conflict(arrays, relaxed, job, booking, copy)
        if conflict < booking.conflict:
            booking.copy = copy
            booking.conflict = conflict


@routine
def book_trial(arrays: SubproblemArrays, relaxed: PenaltyState, count: int) -> float:
    """Put the first trial bookings in the place of their jobs' own, and return the change in the penalties.

    The replaced ones are kept for `restore_bookings`, in the second half of `trial`.
    """
    delta = 0.0
    for index in range(count):
        booking = relaxed.trial[index]
        job = arrays.tasks[booking.task].job
        old = relaxed.bookings[job]
        delta += add_load(arrays, relaxed, old, -1) + add_load(arrays, relaxed, booking, 1)
        booking.copy = NONE
        booking.conflict = 0.0
        if arrays.tasks[booking.task].tool != NONE:
            _choose_copy(arrays, relaxed, job, booking)
        if old.copy != NONE:
            old.conflict = tool_conflict(arrays, relaxed, job, old, old.copy)
        delta += relaxed.penalties[0].tool_rate * (booking.conflict - old.conflict)
        relaxed.trial[len(relaxed.bookings) + index] = old
        relaxed.bookings[job] = booking
    return delta


@routine
def restore_bookings(arrays: SubproblemArrays, relaxed: PenaltyState, count: int) -> None:
    """Undo `book_trial`."""
    for index in range(count):
        old = relaxed.trial[len(relaxed.bookings) + index]
        add_load(arrays, relaxed, relaxed.trial[index], -1)
        add_load(arrays, relaxed, old, 1)
        relaxed.bookings[arrays.tasks[old.task].job] = old
