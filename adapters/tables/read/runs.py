"""Reads the run times that the table `runs` states, and the modes that the table `modes` groups them into."""

from collections import defaultdict
from collections.abc import Collection

from ....shop.errors import DocumentPath
from ....shop.model.base import Json
from ..sheets.rows import TableRow, check_reference, unknown_id_message
from ..sheets.table_set import TableSet
from .orders import Orders
from .source_map import SourceMap, placeholder_runs

_Runs = dict[str, TableRow]  # by machine


class StatedRuns:
    """The runs and the modes of the orders that have rows for them."""

    def __init__(self, tables: TableSet, source_map: SourceMap, orders: Orders, machines: Collection[str]) -> None:
        self._source_map = source_map
        self._orders = orders
        self._machines = machines
        self._modes: dict[str, dict[str, TableRow]] = defaultdict(dict)  # by job and name
        self._runs: dict[str, dict[str | None, _Runs]] = defaultdict(dict)  # by job and mode
        self._with_faulty_modes: set[str] = set()  # jobs whose runs cannot all be given to a mode
        for row in self._of_planned_orders(tables["modes"]):
            self._add_mode(row)
        reads_modes = bool(tables["modes"]) or tables.is_converted
        for row in self._of_planned_orders(tables["runs"]):
            if not reads_modes and row.pop("mode", None):
                row.sheet.warn("mode", "is not read, as there is no table of modes")
            self._add_run(row)

    def __bool__(self) -> bool:
        return bool(self._runs or self._modes)

    def __contains__(self, job: str) -> bool:
        return job in self._runs or job in self._modes

    def mode_rows(self, job: str) -> dict[str, TableRow]:
        return self._modes.get(job, {})

    def build(self, order: TableRow, path: DocumentPath) -> Json:
        """The job's `on`, or its `modes`."""
        job = order["job"]
        runs = self._runs.get(job, {})
        if not (rows := self.mode_rows(job)):
            return {"on": self._build_runs(runs.get(None, {}), path)}
        modes = {}
        for name, row in rows.items():
            if name not in runs and job not in self._with_faulty_modes:
                row.add_fault("mode", "has no row in the table of runs")
            mode_path = (*path, "modes", name)
            self._source_map.add(mode_path, row, "mode", lambda key: "mode" if key == "on" else key)
            on = self._build_runs(runs.get(name, {}), mode_path) or placeholder_runs(order, self._machines)
            modes[name] = row.pick("tool", "family", "cavities") | {"on": on}
        return {"modes": modes}

    def _build_runs(self, runs: _Runs, path: DocumentPath) -> Json:
        for machine, run in runs.items():
            self._source_map.add((*path, "on", machine), run)
        return {machine: {"minutes": 0} | run.pick("minutes", "kwh") for machine, run in runs.items()}

    def _of_planned_orders(self, rows: list[TableRow]) -> list[TableRow]:
        return [row for row in rows if not self._orders.is_left_out(row.get("job"))]

    def _add_mode(self, row: TableRow) -> None:
        if not check_reference(row, "job", self._orders.rows, "job"):
            return
        modes = self._modes[row["job"]]
        if "mode" not in row:
            self._with_faulty_modes.add(row["job"])
        elif (first := modes.setdefault(row["mode"], row)) is not row:
            row.add_fault("mode", f"duplicate: this job and mode are also in {first.place()}")

    def _add_run(self, row: TableRow) -> None:
        on: _Runs = {}
        if check_reference(row, "job", self._orders.rows, "job"):
            by_mode = self._runs[row["job"]]
            if self._check_mode(row):
                on = by_mode.setdefault(row.get("mode"), {})
            else:
                self._with_faulty_modes.add(row["job"])
        is_known = check_reference(row, "machine", self._machines, "machine")
        if is_known and (first := on.setdefault(row["machine"], row)) is not row:
            row.add_fault("machine", f"duplicate: this job and machine are also in {first.place()}")

    def _check_mode(self, run: TableRow) -> bool:
        """Whether a run names one of its job's modes, or its job has none and it names none."""
        modes = self.mode_rows(run["job"])
        if "mode" in run and run["mode"] not in modes:
            cause = unknown_id_message(run["mode"], modes, "mode")
            run.add_fault("mode", cause if modes else f"{cause}: the table of modes has no row for this job")
        elif modes and "mode" not in run:
            place = next(iter(modes.values())).place()
            run.add_fault("mode", f"is empty, and its job has modes ({place}); each of its runs must name one")
        return "mode" not in run.faulty_columns


def values_in(jobs: list[Json], key: str) -> set[str]:
    """The values that built jobs and their modes have under a key."""
    return {each[key] for job in jobs for each in (job, *job.get("modes", {}).values()) if key in each}
