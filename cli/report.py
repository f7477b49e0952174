"""`greenshift report`."""

from pathlib import Path
from typing import Annotated

import typer

from ..adapters.files import reading, require_writable, write_bytes
from ..adapters.web.report import report_page
from ..shop import InputError, Schedule
from ..shop.checker import check_plan
from .arguments import PlanPath, ProblemPath, read_pair
from .check import listed
from .terminal import say


def report(
    problem_path: ProblemPath,
    plan_path: PlanPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="An .html page or an .xlsx workbook; else the page is printed."),
    ] = None,
) -> None:
    """Show a plan as one page, or as a workbook with a sheet for each press. Exit status 1 if it breaks a rule."""
    kind = output.suffix.lower() if output else ".html"
    if output:
        if kind not in (".html", ".htm", ".xlsx"):
            raise InputError("a report's name must end in .html or .xlsx", str(output))
        if output.exists() and any(path.exists() and output.samefile(path) for path in (problem_path, plan_path)):
            raise InputError("the report would replace what it is made from; give it another name", str(output))
        require_writable(output)
    problem, plan = read_pair(problem_path, plan_path)
    with reading(plan_path):
        schedule, faults = Schedule.from_plan(problem, plan), check_plan(problem, plan).faults
    faults += [f"{lost.job}: {lost.cause}" for lost in schedule.violations]
    title = problem_path.resolve().stem.encode(errors="replace").decode()
    if kind == ".xlsx":
        from ..adapters.plan_workbook import plan_workbook

        content = plan_workbook(schedule, title, faults)
    else:
        content = report_page(schedule, title, faults).encode()
    write_bytes(output, content) if output else typer.echo(content)
    if faults:
        say("\n".join([f"{plan_path}: the plan breaks the rules, and the report says so:", *listed(faults)]))
        raise typer.Exit(1)
