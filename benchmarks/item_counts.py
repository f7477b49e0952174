"""The item counts of the real machines' log against the ledger: the parts credited, and the forecast of a job's end.

A job is a stretch of one product on one machine, and its quantity is the items in that stretch. The log has no
standards, so a job's is its machine's mean automatic time an item over the whole log. `machine_status` runs this.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from statistics import mean
from typing import Any, NamedTuple

from greenshift.adapters.dialects import DialectSettings, Translator
from greenshift.daemon.floor.reducer import apply
from greenshift.daemon.floor.state import Floor
from greenshift.daemon.ledger.projection import remaining_seconds
from greenshift.daemon.protocol.plan_messages import Proposal
from greenshift.planner import Budget, plan
from greenshift.shop import Schedule, parse_problem

from .support.results import publish

AUTOMATIC = 2
DAY = 86_400


@dataclass
class Stretch:
    """One product's consecutive rows on one machine."""

    job: str
    machine: str
    product: str
    items: float = 0
    seconds: int = 0  # in automatic mode, up to its last item


class Sample(NamedTuple):
    """A row of the log, with its stretch's items and automatic time so far."""

    time: int
    status: int
    items: float
    stretch: Stretch
    made: float
    seconds: int


class Feed(NamedTuple):
    """One way in which a gateway could send the log."""

    label: str
    names_job: bool = False
    increment: bool = False
    resets_daily: bool = False
    modulus: int | None = None
    manual: str = "idle"


@dataclass
class Score:
    """How the ledger has followed one replay. Forecast errors are in minutes, by job."""

    credited: float = 0
    rejected: int = 0
    made_errors: list[float] = field(default_factory=list)
    by_pace: dict[str, list[float]] = field(default_factory=dict)
    by_standard: dict[str, list[float]] = field(default_factory=dict)


FEEDS = (
    Feed("totals with the job's name", names_job=True),
    Feed("totals"),
    Feed("increments", increment=True),
    Feed("totals that are reset each day", resets_daily=True),
    Feed("totals in a signed 16-bit word", modulus=2**16),
    Feed("totals, with manual as `setup`", manual="setup"),
)


def read_samples(rows: list[dict[str, str]]) -> list[Sample]:
    """A row's items were made before its time. A new product begins with its first item."""
    samples = []
    previous: dict[str, Sample] = {}
    for number, row in enumerate(rows):
        machine = row["asset"]
        time = int(datetime.fromisoformat(row["ts"]).timestamp())
        last = previous.get(machine)
        items = float(row["items"]) if last else 0.0  # the first row's were made before the log began
        seconds = time - last.time if last and last.status == AUTOMATIC else 0
        if last and (last.stretch.product == row["product"] or not items):
            stretch = last.stretch
            seconds += last.seconds
        else:
            stretch = Stretch(f"J{number}", machine, row["product"])
        if items:
            stretch.items += items
            stretch.seconds = seconds
        previous[machine] = Sample(time, int(float(row["status"])), items, stretch, stretch.items, seconds)
        samples.append(previous[machine])
    return samples


def stretches_of(samples: list[Sample]) -> list[Stretch]:
    return list({sample.stretch.job: sample.stretch for sample in samples}.values())


def plan_of(samples: list[Sample], standard_factor: float) -> Schedule:
    """Each machine's jobs in their true order."""
    stretches = stretches_of(samples)
    machines = sorted({each.machine for each in stretches})
    jobs = []
    for machine in machines:
        own = [each for each in stretches if each.machine == machine]
        minutes_an_item = standard_factor * sum(each.seconds for each in own) / sum(each.items for each in own) / 60
        for index, each in enumerate(own):
            on = {machine: {"minutes": each.items * minutes_an_item}}
            after = [own[index - 1].job] if index else []
            jobs.append({"id": each.job, "quantity": each.items, "on": on, "after": after})
    problem = {"machines": [{"id": each} for each in machines], "jobs": jobs, "objective": {"rates": {"flow": 1}}}
    return plan(parse_problem(problem, samples[0].time), Budget(iterations=10), workers=1)


def messages(samples: list[Sample], feed: Feed) -> Iterator[dict[str, Any]]:
    totals: dict[tuple[str, int], float] = {}
    for sample in samples:
        key = (sample.stretch.machine, sample.time // DAY if feed.resets_daily else 0)
        totals[key] = totals.get(key, 30_000 if feed.modulus else 0) + sample.items
        value = sample.items if feed.increment else totals[key]
        if feed.modulus and value >= feed.modulus / 2:
            value -= feed.modulus
        yield {"ts": sample.time, "status": sample.status, "items": value, "job": sample.stretch.job}


def dialect_of(feed: Feed) -> DialectSettings:
    counters = {"good": "items", "increment": feed.increment, "bits": 16 if feed.modulus else None}
    return DialectSettings.model_validate(
        {
            "topic": "hall/{machine}",
            "value": "status",
            "timestamp": "ts",
            "timestamp_unit": "s",
            "states": {"1": feed.manual, "2": "running", "3": "down"},
            "counters": counters | {"job": "job" if feed.names_job else []},
        }
    )


def score_feed(samples: list[Sample], feed: Feed, standard_factor: float = 1) -> Score:
    translator = Translator([dialect_of(feed)])
    start = samples[0].time
    floor = apply(Floor(), Proposal.of(plan_of(samples, standard_factor), start), start).floor
    score = Score()
    for sample, message in zip(samples, messages(samples, feed), strict=True):
        heard = translator.translate(f"hall/{sample.stretch.machine}", json.dumps(message).encode(), sample.time)
        assert heard, "the dialect has every machine's topic"
        score.rejected += len(heard.rejections)
        for event in heard.events:
            step = apply(floor, event, sample.time)
            floor = step.floor
            score.rejected += len(step.rejections)
        score.made_errors.append(abs(credited(floor, sample.stretch) - sample.made))
        score_forecast(score, floor, sample)
    score.credited = sum(credited(floor, each) for each in stretches_of(samples))
    return score


def credited(floor: Floor, stretch: Stretch) -> float:
    """The parts that were counted for a job. Taking it as finished adds none."""
    return sum(run.measured for run in floor.view().press(stretch.machine).runs_of(stretch.job))


def score_forecast(score: Score, floor: Floor, sample: Sample) -> None:
    """Both forecasts are of the automatic time still needed, since neither can know when the machine will stand."""
    stretch = sample.stretch
    press = floor.view().press(stretch.machine)
    run = press.open_run
    if not run or run.job != stretch.job or sample.status != AUTOMATIC or sample.made >= stretch.items:
        return
    true = stretch.seconds - sample.seconds
    by_pace = remaining_seconds(press, run)
    by_standard = (press.need(run) - run.measured) * run.standard_part_seconds
    score.by_pace.setdefault(run.job, []).append(abs(by_pace - true) / 60)
    score.by_standard.setdefault(run.job, []).append(abs(by_standard - true) / 60)


def forecast_row(label: str, score: Score) -> list[object]:
    errors = [[error for own in each.values() for error in own] for each in (score.by_standard, score.by_pace)]
    wins = sum(mean(score.by_pace[job]) < mean(score.by_standard[job]) for job in score.by_pace)
    return [label, f"{len(errors[0]):,}", *(f"{mean(each):,.0f}" for each in errors), f"{wins} of {len(score.by_pace)}"]


def publish_counts(rows: list[dict[str, str]], quick: bool, to_docs: bool) -> None:
    samples = read_samples(rows)
    stretches = stretches_of(samples)
    scores = {feed: score_feed(samples, feed) for feed in (FEEDS[:1] if quick else FEEDS)}
    size = f"{sum(each.items for each in stretches):,.0f} parts in {len(stretches)} jobs"
    header = (f"the daemon hears ({size})", "parts credited", "error of the job's parts, mean", "largest", "rejected")
    table = [
        [
            feed.label,
            f"{each.credited:,.0f}",
            f"{mean(each.made_errors):,.1f}",
            f"{max(each.made_errors):,.0f}",
            each.rejected,
        ]
        for feed, each in scores.items()
    ]
    publish("machine-counts", header, table, to_docs)

    table = [forecast_row("the machine's true mean", scores[FEEDS[0]])]
    for label, factor in () if quick else (("20% shorter", 0.8), ("20% longer", 1.2)):
        table.append(forecast_row(label, score_feed(samples, FEEDS[0], factor)))
    header = ("the standard", "forecasts", "mean error by the standard, min", "by measured pace, min", "pace is better")
    publish("machine-pace", header, table, to_docs)
