"""A press's log: its observations in time order, and the press that they give.

The usual observation is the newest, and costs one step. A late one is put in its place, a withdrawn one is taken out,
and the press is derived again from the checkpoint before that. This one mechanism is late delivery, backdating, undo
and the replay after an outage. Older observations wait in packed blocks, each with its checkpoint, to be sealed.
"""

import zlib
from base64 import b64decode, b64encode
from bisect import bisect_right
from collections.abc import Sequence
from typing import Any, NamedTuple

import orjson

from ..protocol.encoding import decode, encode
from .observations import Observation
from .press import Calendar, Press
from .step import step

OPEN_SECONDS = 72 * 3600  # for which an observation can come late, or be withdrawn
_BLOCK_SIZE = 128  # larger blocks take less room, and a late observation or a restart more time
_KEPT_STATES = 4  # so that an observation which is only a moment late needs no checkpoint


def pack(value: object) -> str:
    """As compressed JSON, in text."""
    return b64encode(zlib.compress(encode(value), 1)).decode()


def unpack(text: str) -> Any:
    return orjson.loads(zlib.decompress(b64decode(text)))


class Unpacked(NamedTuple):
    """A press, and the observations that came next."""

    checkpoint: Press
    observations: tuple[Observation, ...]


class Block(NamedTuple):
    """An `Unpacked` as compressed text, with the times of its checkpoint and of its last observation."""

    number: int
    since: int
    until: int
    text: str
    history: str = ""  # its records, packed, once housekeeping has derived them

    @staticmethod
    def of(number: int, checkpoint: Press, observations: Sequence[Observation]) -> "Block":
        return Block(number, checkpoint.at, observations[-1].at, pack(Unpacked(checkpoint, tuple(observations))))

    def unpacked(self) -> Unpacked:
        return decode(Unpacked, unpack(self.text))


class PressLog(NamedTuple):
    """`recent` follows `checkpoint`, which follows the blocks. `states` has the press after each of the last few."""

    blocks: tuple[Block, ...]
    checkpoint: Press
    recent: tuple[Observation, ...] = ()
    states: tuple[Press, ...] = ()

    @property
    def press(self) -> Press:
        """As of its last observation."""
        return self.states[-1] if self.states else self.checkpoint

    @property
    def sealed_at(self) -> int:
        """The time before which nothing can be changed."""
        return self.blocks[0].since if self.blocks else self.checkpoint.at

    def reach(self) -> int:
        """The earliest time that it tells of. Its first state, and its first runs, began before its observations."""
        first = self.blocks[0].unpacked().checkpoint if self.blocks else self.checkpoint
        return min(first.at, first.since or first.at, *(run.setup_start for run in first.runs))

    def extended(self, observations: Sequence[Observation], calendar: Calendar) -> "PressLog":
        """The log with observations that follow all that it has."""
        log = self
        for observation in observations:
            log = log.packed() if len(log.recent) >= _BLOCK_SIZE else log
            states = (*log.states[1 - _KEPT_STATES :], step(log.press, observation, calendar))
            log = PressLog(log.blocks, log.checkpoint, (*log.recent, observation), states)
        return log

    def with_observation(self, observation: Observation, calendar: Calendar) -> "PressLog":
        """The log with one more, in its place. A count with a time of its own that it has already is a repeat."""
        if observation.at < self.sealed_at:
            observation = observation._replace(at=self.sealed_at)
        if observation.at > self.press.at:
            return self.extended([observation], calendar)
        log, later = self._rewound(observation.at)
        same = (each for each in later if each.order == observation.order)
        if observation.is_dated and any(map(observation.repeats, same)):
            return self
        later.insert(bisect_right(later, observation.order, key=lambda each: each.order), observation)
        return log.extended(later, calendar)

    def without_command(self, command: str, since: int, calendar: Calendar) -> "PressLog":
        """The log without the observations of a command, none of which is older than `since`."""
        log, later = self._rewound(since)
        kept = [each for each in later if each.command != command]
        return log.extended(kept, calendar) if len(kept) < len(later) else self

    def packed(self) -> "PressLog":
        """The log with a checkpoint after its last observation."""
        if not self.recent:
            return self
        number = self.blocks[-1].number + 1 if self.blocks else 0
        return PressLog((*self.blocks, Block.of(number, self.checkpoint, self.recent)), self.press)

    def _rewound(self, time: int) -> tuple["PressLog", list[Observation]]:
        """The log as it was at some moment before this time, and the observations since."""
        for count in range(len(self.states)):
            length = len(self.recent) - count
            if self.recent[length - 1].at < time:
                states = self.states[: len(self.states) - count]
                return self._replace(recent=self.recent[:length], states=states), list(self.recent[length:])
        blocks, checkpoint, later = self.blocks, self.checkpoint, list(self.recent)
        while blocks and blocks[-1].until >= time:
            checkpoint, observations = blocks[-1].unpacked()
            blocks = blocks[:-1]
            later[:0] = observations
        return PressLog(blocks, checkpoint), later
