"""The random stops of a simulated press."""

from collections.abc import Iterator
from random import Random
from typing import NamedTuple

from ....shop.model.calendar import FOREVER
from .settings import Noise

FAILURE_REASONS = ("heater band", "hydraulic leak", "blocked nozzle", "robot fault", "cooling water", "ejector jam")
_MIN_SECONDS = 20


class RandomStop(NamedTuple):
    """A failure or, with no `reason`, a pause in which the press stands idle."""

    at: int
    seconds: int
    reason: str | None = None
    estimate_minutes: int | None = None


def announced_failure(at: int, expected_seconds: float, rng: Random) -> RandomStop:
    """A failure that is over somewhat sooner or later than the press says."""
    length = max(_MIN_SECONDS, round(expected_seconds * rng.uniform(0.7, 1.3)))
    return RandomStop(at, length, rng.choice(FAILURE_REASONS), max(1, round(expected_seconds / 60)))


def random_stops(start: int, noise: Noise, rng: Random) -> Iterator[RandomStop]:
    """Two Poisson processes on the clock, so that a press meets the same stops under every plan."""
    failure_rate = 1 / noise.failure_gap if noise.failure_gap else 0
    rate = failure_rate + (1 / noise.pause_gap if noise.pause_gap else 0)
    at = start
    while rate:
        at += 1 + round(rng.expovariate(rate))
        if rng.random() < failure_rate / rate:
            failure = announced_failure(at, rng.expovariate(1 / noise.failure_seconds), rng)
            yield failure if rng.random() < noise.estimate_chance else failure._replace(estimate_minutes=None)
        else:
            yield RandomStop(at, max(_MIN_SECONDS, round(rng.expovariate(1 / noise.pause_seconds))))
    yield RandomStop(FOREVER, 0)
