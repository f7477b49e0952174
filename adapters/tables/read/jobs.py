"""Builds the problem's jobs from the tables of orders, runs, items and moulds."""

from ....shop.model.base import Json
from ..sheets.rows import TableRow, check_reference, unknown_id_message
from ..sheets.table_set import TableSet
from .changeovers import ChangeoverBuilder
from .items import MATERIAL_COLUMNS, ItemCatalogue
from .moulding import OrderResolver
from .orders import Orders
from .source_map import SourceMap

_JOB_COLUMNS = (
    *("family", "tool", "release", "due", "deadline", "weight", "earliness_weight", "lag", "splittable"),
    *("item", "quantity", "cavities", "made", "as_of"),
)


class JobBuilder:
    """Builds the jobs as JSON, and collects their families in `changeovers`."""

    def __init__(
        self,
        tables: TableSet,
        source_map: SourceMap,
        machines: dict[str, TableRow],
        moulds: dict[str, TableRow],
        check_predecessors: bool,
    ) -> None:
        self._tables = tables
        self._source_map = source_map
        self._machines = machines
        self._check_predecessors = check_predecessors
        self._orders = Orders(tables)
        self._items = ItemCatalogue(tables, moulds)
        self._resolver = OrderResolver(tables, machines, moulds, self._items)
        self._moulds = {*self._items.mould_names, *self._named("tool", "jobs")}
        known = {key: self._named(key, "items", "jobs", "machines") for key in (*MATERIAL_COLUMNS, "item")}
        self.changeovers = ChangeoverBuilder(tables, machines, known | {"mould": self._moulds})
        self._families = self._named("family", "jobs", "families") | self._orders.rows.keys()
        self._unknown_mounted: list[TableRow] = []

    def _named(self, column: str, *tables: str) -> set[str]:
        return {row[column] for table in tables for row in self._tables[table] if column in row}

    def mounted_family(self, press: TableRow) -> str:
        """The family that a press is set up for. `build` checks a name that is no mould."""
        mounted = press["mounted"]
        if mounted in self._moulds and self._tables["changeovers"]:
            return self.changeovers.register_family(press.pick("resin", "colour", tool="mounted"), None)
        if mounted not in self._moulds and not self._tables.is_converted:
            self._unknown_mounted.append(press)
        return mounted

    def build(self) -> list[Json]:
        runs = self._index_runs()
        jobs = [
            self._build_job(index, row, runs.get(name)) for index, (name, row) in enumerate(self._orders.rows.items())
        ]
        families = self._families | {job["family"] for job in jobs if "family" in job}
        for press in (press for press in self._unknown_mounted if press["mounted"] not in families):
            if self._items.mould_names and not runs:
                press.add_fault("mounted", unknown_id_message(press["mounted"], self._moulds, "mould"))
            else:  # a family that no job has is still something to change from
                press.warn("mounted", unknown_id_message(press["mounted"], families | self._moulds, "mould or family"))
        self._items.note_unknown_names()
        self._resolver.note_unknown_presses()
        return jobs

    def _build_job(self, index: int, row: TableRow, runs: dict[str, TableRow] | None) -> Json:
        job = {"id": row["job"]} | row.pick(*_JOB_COLUMNS)
        path = ("jobs", index)
        self._source_map.add(path, row, column_of=lambda key: {"id": "job", "on": "quantity"}.get(key, str(key)))
        item = self._items.find(row, is_needed=runs is None and "tool" not in row)
        if runs is not None:
            self._drop_unused_counts(job, row)
            self._note_unlisted_mould(row)
            job["on"] = {machine: {"minutes": 0} | run.pick("minutes", "kwh") for machine, run in runs.items()}
            for machine, run in runs.items():
                self._source_map.add((*path, "on", machine), run)
        elif order := self._resolver.resolve(row, item):
            job |= {"on": order.runs, "tool": order.mould, "cavities": order.cavities}
        job |= self._items.attributes(row, item, job.get("tool"))
        if "on" in job and (runs is None or self._tables["changeovers"]):
            job["family"] = self.changeovers.register_family(job, item or row.get("item"), row)
        if "after" in row:
            job["after"] = self._orders.predecessors(row, self._check_predecessors)
        if check_reference(row, "pin", self._machines, "machine"):
            job["pin"] = row.pick(machine="pin", start="pin_start")
            self._source_map.add((*path, "pin", "start"), row, "pin_start")
        elif "pin_start" in row:
            row.add_fault("pin", "is empty, and a pin start needs its machine")
        if "quantity" in row.faulty_columns:  # one mistake gives one message
            job.pop("made", None)
        if not job.get("on"):  # a placeholder, as the fault is already recorded
            job["on"] = {row.get("pin") or next(iter(self._machines), "?"): {"minutes": 0}}
        return job

    def _drop_unused_counts(self, job: Json, row: TableRow) -> None:
        """An order with runs needs no quantity or cavities, so a 0 there stands for none."""
        for column in ("quantity", "cavities"):
            if job.get(column) == 0 and "made" not in job:
                del job[column]
                row.warn(column, "is 0, and is not read")

    def _note_unlisted_mould(self, row: TableRow) -> None:
        """An order with runs may have a mould that is not listed, which then has one copy."""
        listed = self._items.mould_names
        if "tool" in row and listed and row["tool"] not in listed and not self._tables.is_converted:
            row.sheet.warn("tool", unknown_id_message(row["tool"], listed, "mould"))

    def _index_runs(self) -> dict[str, dict[str, TableRow]]:
        """The rows of the table of runs, by job and then by machine."""
        runs: dict[str, dict[str, TableRow]] = {}
        for row in (row for row in self._tables["runs"] if not self._orders.is_left_out(row.get("job"))):
            on = runs.setdefault(row["job"], {}) if check_reference(row, "job", self._orders.rows, "job") else {}
            if check_reference(row, "machine", self._machines, "machine"):
                first = on.setdefault(row["machine"], row)
                if first is not row:
                    row.add_fault("machine", f"duplicate: this job and machine are also in {first.place()}")
        return runs
