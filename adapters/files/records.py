"""Reading a plant's records together with the problem that they belong to."""

import time
from pathlib import Path
from typing import NamedTuple

from ...shop import Problem
from ...shop.model.records import Record, with_job_details
from ..tables.cells.sheet import CSV_SUFFIXES
from ..tables.mapping import mapping_beside
from ..tables.read.problem import Plant, read_plant, read_records
from .problem_plan import holds_tables, log_notes, problem_files, read_problem


class PlantRecords(NamedTuple):
    """Records in time order, and the problem that gives their time zone, shifts and orders."""

    problem: Problem
    records: list[Record]


def read_plant_records(records_path: Path, problem_path: Path | None) -> PlantRecords:
    """Raises InputError. The problem is as its tables state it: it takes nothing from a table of records."""
    plant = None
    if problem_path and holds_tables(problem_path):
        plant, warnings = read_plant(problem_path, int(time.time()))
        log_notes(problem_path, warnings)
    elif problem_path:
        plant = Plant(read_problem(problem_path))
    records, problem, warnings = read_records(records_path, plant)
    log_notes(None if records_path.suffix.lower() in CSV_SUFFIXES else records_path, warnings)
    return PlantRecords(problem, with_job_details(records, problem.jobs))


def record_files(path: Path) -> list[Path]:
    """Every file that records may be read from, and their mapping files."""
    is_csv = path.suffix.lower() in CSV_SUFFIXES
    own = [path, mapping_beside(path)] if is_csv else problem_files(path, all_in_folder=True)
    return [*own, mapping_beside(path.parent)] if path.parent.is_dir() else own
