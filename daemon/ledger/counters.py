"""The increase of a counter from one reading to the next, through resets, wraps and lost links.

A drop or a leap may be a fault of the link, as in 1000, 0, 1002. So the reading before it is kept as an anchor, and a
later reading that goes on from the anchor puts right whatever was credited in between. A counter that has gone on to
count more than one reading can show is believed, and its anchor is dropped.
"""

from typing import NamedTuple

_MODULI = (2**15, 2**16, 2**31, 2**32, 10**4, 10**5, 10**6)  # at which PLC words and decimal displays roll over
_NEAR = 0.9  # a counter wraps from above this share of its range, and is reset to below this share of its value


class Anchor(NamedTuple):
    """The last reading before a drop or a leap, and what has been credited since."""

    value: float
    at: int
    credited: float = 0


class Counter(NamedTuple):
    """The last reading of one of a press's counters."""

    value: float
    at: int
    anchor: Anchor | None = None


class Bounds(NamedTuple):
    """What a counter can have counted since its last reading, what it should have, and its top speed."""

    most: float
    expected: float
    per_second: float


class Increase(NamedTuple):
    """The counter after a reading, and what it has counted since the last. That is negative for a correction."""

    counter: Counter
    amount: float = 0
    is_reset: bool = False
    is_leap: bool = False  # more than the press could have made


def read_total(last: Counter, value: float, at: int, bounds: Bounds, may_restart: bool = False) -> Increase:
    """A running total. With `may_restart`, as at a change of job, any drop can be a reset."""
    anchor = last.anchor
    rise = value - last.value
    is_plausible = 0 <= rise <= bounds.most
    if anchor and 0 <= value - anchor.value <= bounds.most + bounds.per_second * (last.at - anchor.at):
        correction = value - anchor.value - anchor.credited
        has_slipped = not anchor.credited and 0 < last.value < anchor.value
        if not is_plausible or has_slipped or abs(correction - bounds.expected) < abs(rise - bounds.expected):
            return Increase(Counter(value, at), correction)
    if is_plausible:
        if anchor and anchor.credited + rise > bounds.most:
            anchor = None
        if anchor is None and rise > 2 * bounds.expected > 0:
            anchor = Anchor(last.value, last.at)
        return Increase(Counter(value, at, anchor and anchor._replace(credited=anchor.credited + rise)), rise)
    for wrapped in (rise + modulus for modulus in _MODULI if rise < 0 and _NEAR * modulus < last.value < modulus):
        is_more_like_a_reset = bounds.expected and abs(value - bounds.expected) < abs(wrapped - bounds.expected)
        if wrapped <= bounds.most and not is_more_like_a_reset:
            return Increase(Counter(value, at), wrapped)
    is_reset = rise < 0 and value <= bounds.most and (may_restart or value <= _NEAR * last.value)
    is_step_back = -bounds.most <= rise < 0 and value > bounds.most  # so the reading before it was too high
    amount = value if is_reset else rise if is_step_back else 0
    if anchor is None or anchor.credited:
        anchor = Anchor(last.value, last.at)
    kept = None if is_reset and may_restart else anchor._replace(credited=amount)
    return Increase(Counter(value, at, kept), amount, is_reset, is_leap=rise > 0)
