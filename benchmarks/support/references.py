"""The plants' reference costs: those of references.json, found by the problem's digest, or else computed in the run."""

import hashlib
import json
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from greenshift.shop import parse_problem

from ..datasets import PLAIN_PLANTS, has_plant, plant
from ..instances.copies import Json
from ..instances.public import Instance
from ..solvers import annealer
from .runs import checked_cost, planned

REFERENCES = Path(__file__).with_name("references.json")
_SECONDS_A_JOB = 0.2


def digest(problem: Json) -> str:
    """The SHA-256 of a problem, whatever its file's spacing and order of keys."""
    return hashlib.sha256(json.dumps(problem, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def stored_reference(problem: Json) -> float | None:
    costs = {entry["sha256"]: entry["cost"] for entry in json.loads(REFERENCES.read_bytes())}
    return costs.get(digest(problem))


def reference(data: Path | None, name: str, share: float = 1) -> float:
    """The stored cost, or else that of one long run on every core, for this share of its time.

    The run is the plain annealer's, or green's where the annealer cannot state the plant.
    """
    document = plant(data, name)
    if (cost := stored_reference(document)) is not None:
        return cost
    problem = parse_problem(document)
    seconds = share * _SECONDS_A_JOB * len(problem.jobs)
    print(f"{name} has no stored reference: searching for {seconds:.3g} s", file=sys.stderr)
    plan = annealer.solve(problem, seconds)
    return checked_cost(problem, plan) if plan else planned(problem, seconds).cost


def plant_instances(data: Path | None, names: Sequence[str] = PLAIN_PLANTS, share: float = 1) -> list[Instance]:
    """Those of these plants that there are, each with its reference."""
    present = [name for name in names if has_plant(data, name)]
    return [Instance(name, reference(data, name, share), False, partial(plant, data, name)) for name in present]
