"""The ledger and its entries. All are immutable, and stored by position: append fields, and never reorder them.

An amount is a share of the whole job. A machine is *tracked* once it has said `idle` or `setup`, or sent a counter.
Its work then advances by what it says. Any other machine is taken to work as the schedule says, and the ledger holds
that as runs whose basis is `assumed`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from ..model.calendar import FOREVER, Interval

Basis = Literal["assumed", "state", "counted", "reported"]  # from the weakest to the strongest
State = Literal["running", "idle", "setup", "down", "offline"]

NEGLIGIBLE = 1e-6  # a share that counts as nothing
COUNTER_SECONDS = 3600  # of running with no count, after which a machine's states drive its work again
MIN_SHARE = 1e-5  # less of a job is not planned
_MAX_SPELLS = 24  # of one run; past it the two nearest are joined
_MIN_PACE_SECONDS = 240  # less is too short a sample, and more would keep a wrong standard for longer
_PACE_LIMITS = (0.2, 5.0)  # of the standard time


class Run(NamedTuple):
    """One stay of a job on a machine: its setup, and the spells in which it ran."""

    job: str
    basis: Basis  # of the newest evidence for its amount
    standard: int  # the seconds that the whole job should take here
    target: float  # the share that this run must make to finish the job
    setup_start: int
    setup_standard: int = 0
    setup_seconds: int = 0  # spent on the setup, up to the machine's last change of state
    setup_end: int = 0  # when the setup was last worked on
    remount: bool = False
    start: int | None = None  # None until the run begins
    end: int | None = None  # None while the job is in the machine
    spells: tuple[Interval, ...] = ()  # when it ran; the last ends at FOREVER while it runs
    share: float = 0.0  # made by `measured_at`; later running time is estimated from the pace
    measured_at: int = 0
    share_since: int = 0  # what it made before this is in the order book's `made`
    stated_at: int = 0  # when a report last gave the job's total
    finished: bool = False  # the job is taken as complete
    confirmed: bool = False  # a counter, a report or the order book has said so
    doubted: bool = False  # the order has changed in a way that may leave it short
    named: bool = False  # a message has named the job, so it is no guess from the dispatch list
    inferred: bool = False  # nothing showed it begin: the clock or the end of the run before it did
    pace_share: float = 0.0  # what was measured to be made in `pace_seconds` of running
    pace_seconds: int = 0
    cycles: float = 0.0  # counted in those seconds
    scrap: float = 0.0  # parts
    kwh: float | None = None  # metered
    mode: str | None = None  # of a job that has modes

    @property
    def is_open(self) -> bool:
        return self.end is None

    @property
    def is_guess(self) -> bool:
        """Whether nothing has shown that it took place."""
        return self.inferred and not (self.named or self.confirmed)

    @property
    def amount(self) -> float:
        """What a closed run has made."""
        return self.target if self.finished else self.share

    @property
    def pace(self) -> float | None:
        """The measured time of a part over the standard one, where enough has been measured."""
        if self.pace_seconds < _MIN_PACE_SECONDS or self.pace_share <= 0 or not self.standard:
            return None
        slowest = _PACE_LIMITS[1]
        return min(max(_PACE_LIMITS[0], self.pace_seconds / self.pace_share / self.standard), slowest)

    @property
    def whole_seconds(self) -> float:
        """What the whole job takes here, at the measured pace if there is one."""
        return max(1, self.standard) * (self.pace or 1)

    def running_seconds(self, since: int, until: int) -> int:
        return sum(max(0, min(until, end) - max(since, begin)) for begin, end in self.spells)

    def estimate(self, time: int) -> float:
        """The share made by this time. It passes `target` in an overrun."""
        return self.share + self.running_seconds(self.measured_at, time) / self.whole_seconds

    def progress(self, time: int) -> float:
        """The estimate as a fraction of `target`."""
        return self.estimate(time) / self.target if self.target > NEGLIGIBLE else 1.0

    def resumed(self, time: int) -> "Run":
        """The run with a spell that begins at this time."""
        spells = self.paused(time).spells
        if spells and spells[-1][1] == time:
            spells = (*spells[:-1], (spells[-1][0], FOREVER))
        else:
            spells = (*_fewer(spells), (time, FOREVER))
        if self.start is None:
            return self._replace(start=time, setup_end=min(self.setup_end, time), spells=spells)
        return self._replace(spells=spells)

    def paused(self, time: int) -> "Run":
        """The run with no running time after this. One that had not begun by then is back in its setup."""
        spells = tuple((begin, min(end, time)) for begin, end in self.spells if begin < time)
        if self.start is not None and self.start > time:
            seconds = min(self.setup_seconds, max(0, time - self.setup_start))
            return self._replace(spells=spells, start=None, setup_end=min(self.setup_end, time), setup_seconds=seconds)
        return self._replace(spells=spells)


def _fewer(spells: tuple[Interval, ...]) -> tuple[Interval, ...]:
    """Room for one more spell. The two oldest become one of their total length, so no running time is lost."""
    if len(spells) < _MAX_SPELLS:
        return spells
    (first_begin, first_end), (second_begin, second_end), *rest = spells
    return ((second_begin - (first_end - first_begin), second_end), *rest)


class Counter(NamedTuple):
    """The last reading of one of a machine's counters."""

    value: float
    at: int
    other: float | None = None  # what it read before a fall, or an impossible jump: the next reading decides


class Press(NamedTuple):
    """What one machine has said of itself."""

    state: State | None = None
    since: int = 0
    says_states: bool = False  # it has said `idle` or `setup`
    says_setup: bool = False
    counted_at: int | None = None  # when parts or cycles were last counted
    count_interval: int = 0  # between the last two counts
    counters: Mapping[str, Counter] = {}
    state_seconds: Mapping[str, int] = {}  # the open time that it has spent in each state, up to `since`

    @property
    def tracked(self) -> bool:
        return (self.says_states or self.counted_at is not None) and self.state != "offline"

    @property
    def is_running(self) -> bool:
        """A machine that only counts is taken to run, and its counter shows how much."""
        return self.state in (None, "running", "offline")

    def drives(self, run: Run, time: int) -> bool:
        """Whether its counter drives this run, so that running time alone must not finish it."""
        if self.counted_at is None or not self.tracked or run.basis not in ("counted", "reported"):
            return False
        return not self.says_states or run.running_seconds(self.counted_at, time) < COUNTER_SECONDS

    @property
    def basis(self) -> Basis:
        """What its next job will advance by."""
        if not self.tracked:
            return "assumed"
        return "state" if self.counted_at is None else "counted"


class Observed(NamedTuple):
    """The real length of one kind of work against its standard. Older samples count for less."""

    samples: int = 0
    seconds: float = 0.0
    standard_seconds: float = 0.0
    units: float = 0.0  # the cycles or setups in those seconds

    @property
    def ratio(self) -> float:
        return self.seconds / self.standard_seconds if self.standard_seconds else 1.0


class Wear(NamedTuple):
    """The cycles that a tool has run since its last service, as far as they are known from `since` on."""

    cycles: float
    since: int
    done: float  # what the problem gave when the count began; another figure there begins it again


@dataclass(frozen=True)
class Ledger:
    """The facts of a hall. A machine's runs stand in time order, and only the last can be open."""

    runs: Mapping[str, tuple[Run, ...]] = field(default_factory=dict)  # by machine
    presses: Mapping[str, Press] = field(default_factory=dict)
    delisted: frozenset[str] = frozenset()  # jobs that the order book no longer lists, kept for their runs
    cycle_times: Mapping[str, Observed] = field(default_factory=dict)  # by mould, or by family where there is none
    setup_times: Mapping[str, Observed] = field(default_factory=dict)  # by kind of setup
    factors: Mapping[str, float] = field(default_factory=dict)  # learned ones that the problem's times include
    wear: Mapping[str, Wear] = field(default_factory=dict)  # by tool, for those with `service_cycles`

    def press(self, machine: str) -> Press:
        return self.presses.get(machine, _SILENT)

    @cached_property
    def tracks(self) -> bool:
        """Whether any machine is tracked."""
        return any(press.tracked for press in self.presses.values())

    def open_run(self, machine: str) -> Run | None:
        runs = self.runs.get(machine)
        return runs[-1] if runs and runs[-1].is_open else None

    def unconfirmed(self, machine: str) -> list[str]:
        """The listed jobs that are taken as finished on this machine, though nothing has confirmed it."""
        finished = (run for run in self.runs.get(machine, ()) if run.finished and run.job not in self.delisted)
        return [run.job for run in finished if run.doubted or not run.confirmed]


_SILENT = Press()
