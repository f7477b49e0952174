"""The arguments that several commands take, and how they are read and written."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..adapters.files import json_text, read_plan, read_problem, reading, write_bytes
from ..shop import InputError, Plan, Problem
from ..shop.plan import require_readable_times
from ..shop.times import TimeBase, zone_named

ProblemPath = Annotated[
    Path, typer.Argument(metavar="PROBLEM", help="A JSON file, an .xlsx workbook or a folder of CSV files.")
]
PlanPath = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan of that problem.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write here instead of to standard output.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Seed = Annotated[int, typer.Option(min=0, max=2**63 - 1, help="Seed of the random choices.")]


def read_pair(problem_path: Path, plan_path: Path) -> tuple[Problem, Plan]:
    """A problem and a plan of it. A problem with no start takes the plan's."""
    plan = read_plan(plan_path)
    with reading(plan_path):
        try:
            start = TimeBase(0, zone_named("UTC")).at(plan.start) if plan.start else None
        except ValueError as error:
            raise InputError(f"start: {error}") from None
    problem = read_problem(problem_path, start)
    with reading(plan_path):
        require_readable_times(plan, problem.times)
    return problem, plan


def write_json(value: object, output: Path | None) -> None:
    if output:
        write_bytes(output, json_text(value).encode())
    else:
        sys.stdout.write(json_text(value))
