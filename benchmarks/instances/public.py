"""The public benchmark sets as problems, each with its cost from published.csv. A unit of their time is a minute."""

import csv
import gzip
import json
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from greenshift.shop import Problem, parse_problem

from .copies import Json

START = "2027-01-04T00:00:00+00:00"
PUBLISHED = Path(__file__).with_name("published.csv")


class Instance(NamedTuple):
    name: str
    best: float
    optimal: bool
    read: Callable[[], Json]

    def problem(self) -> Problem:
        return parse_problem(self.read())


def problem_of(term: str | Sequence[str], machines: int, jobs: list[Json], **more: object) -> Json:
    """Machines are M0, M1 and so on; jobs with no id of their own are J0, J1 and so on."""
    return {
        "start": START,
        "machines": [{"id": f"M{machine}"} for machine in range(machines)],
        "jobs": [{"id": f"J{number}"} | job for number, job in enumerate(jobs)],
        "objective": {"rates": dict.fromkeys([term] if isinstance(term, str) else term, 1)},
    } | more


def _numbers(text: str) -> Iterator[int]:
    return map(int, re.findall(r"(?<!\S)-?\d+(?!\S)", text))


def _choices(numbers: Iterator[int], count: int, first: int) -> Json:
    return {f"M{next(numbers) - first}": {"minutes": next(numbers)} for _ in range(count)}


def _dated_jobs(numbers: Iterator[int], count: int, machines: int) -> list[Json]:
    times, weights, dues = (list(islice(numbers, count)) for _ in range(3))
    return [
        {"on": {f"M{machine}": {"minutes": time} for machine in range(machines)}, "weight": weight, "due": due}
        for time, weight, due in zip(times, weights, dues, strict=True)
    ]


def cicirello(path: Path) -> Json:
    head, body = path.read_text().split("Begin Problem Specification")
    count, numbers = int(re.findall(r"Problem Size: (\d+)", head)[0]), _numbers(body)
    jobs, rows = _dated_jobs(numbers, count, 1), [[0] * count for _ in range(count + 1)]
    for before, after, minutes in zip(numbers, numbers, numbers, strict=True):
        rows[before][after] = minutes
    setups = {"families": [f"J{job}" for job in range(count)], "minutes": rows[:-1], "initial": rows[-1]}
    return problem_of("tardiness", 1, jobs, setups=[setups])


def pessoa(path: Path) -> Json:
    machines, numbers = int(re.findall(r"-(\d+)m-", path.name)[0]), _numbers(path.read_text())
    return problem_of("tardiness", machines, _dated_jobs(numbers, next(numbers), machines))


def vallada(path: Path) -> Json:
    raw = path.read_bytes()
    head, _, body = (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode().split("\n", 2)
    (count, machines, *_), numbers = _numbers(head), _numbers(body)
    jobs, families = [{"on": _choices(numbers, machines, 0)} for _ in range(count)], [f"J{j}" for j in range(count)]
    setups = [
        {"machines": [f"M{m}"], "families": families, "minutes": [list(islice(numbers, count)) for _ in families]}
        for m in range(machines)
    ]
    return problem_of("makespan", machines, jobs, setups=setups)


def fjsp(path: Path) -> Json:
    head, *lines = path.read_text().strip().splitlines()
    jobs: list[Json] = []
    for numbers in map(_numbers, lines):
        for step in range(next(numbers)):
            jobs.append({"on": _choices(numbers, next(numbers), 1), "after": [f"J{len(jobs) - 1}"] if step else []})
    return problem_of("makespan", int(head.split()[1]), jobs)


def common_due_date(path: Path, number: int, tightness: float) -> Json:
    numbers = _numbers(path.read_text())
    problems = [[tuple(islice(numbers, 3)) for _ in range(next(numbers))] for _ in range(next(numbers))]
    due = sum(time for time, _, _ in problems[number - 1]) * round(100 * tightness) // 100
    jobs = [
        {"on": {"M0": {"minutes": time}}, "earliness_weight": early, "weight": late, "due": due}
        for time, early, late in problems[number - 1]
    ]
    return problem_of(("tardiness", "earliness"), 1, jobs)


def converted(path: Path) -> Json:
    """An instance that is stored as a problem already."""
    return json.loads(path.read_bytes())


_READERS = {"cicirello": cicirello, "pessoa": pessoa, "vallada": vallada, "fjsp": fjsp}
_READERS |= dict.fromkeys(("tariff", "moulds", "crew", "power"), converted)


def _reader(public: Path, set_name: str, name: str) -> Callable[[], Json] | None:
    """The function that reads an instance, or None if its file is absent. The file may have any ending."""
    folder = set_name.removesuffix("-small").removesuffix("-large")
    if folder in _READERS:
        path = min((public / folder).glob(f"{name}.*"), default=None)
        return partial(_READERS[folder], path) if path else None
    stem, number, tightness = name.split("-")
    path = public / folder / f"{stem}.txt"
    return partial(common_due_date, path, int(number), float(tightness)) if path.exists() else None


def public_sets(data: Path | None) -> dict[str, list[Instance]]:
    """The instances of published.csv whose files are in `DATA/public`, by set."""
    sets: dict[str, list[Instance]] = {}
    for row in csv.DictReader(PUBLISHED.read_text(encoding="utf-8").splitlines()):
        if data and (read := _reader(data / "public", row["set"], row["instance"])):
            instance = Instance(row["instance"], float(row["cost"]), row["optimal"] == "1", read)
            sets.setdefault(row["set"], []).append(instance)
    return sets
