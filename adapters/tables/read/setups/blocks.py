"""Reads explicit setup blocks: the table `setups` has a row for each block, and `families` the rows of its matrices."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from ...schema import MATRIX_COLUMN
from ...sheets.rows import TableRow, check_reference, resolve_references
from ...sheets.table_set import TableSet
from ..source_map import SourceMap

_MATRIX_PREFIXES = {"minutes": "to", "crew": "crewto"}


def setup_blocks(
    tables: TableSet, machines: Collection[str], source_map: SourceMap, first_index: int
) -> list[dict[str, Any]]:
    """The blocks as JSON, without those that have faults. `first_index` is where they will start in the problem."""
    block_rows = tables.index_by("setups", "block")
    family_rows = defaultdict(list)
    for row in tables["families"]:
        if check_reference(row, "block", block_rows, "block"):
            family_rows[row["block"]].append(row)
    blocks = []
    for name, block_row in block_rows.items():
        block = block_row.pick("minutes", "initial", "crew")
        rows = _sort_by_number(family_rows[name])
        if "machines" in block_row:
            block["machines"] = resolve_references(block_row, "machines", machines, "machine")
        if rows:
            block["families"] = [row.get("family") for row in rows]
        for key, values in _per_family_values(rows).items():
            if key in block:
                block_row.add_fault(key, "is given here and also by family; leave one empty")
            block[key] = values
        if any(row.faulty_columns for row in (block_row, *rows)):
            continue
        path = ("setups", first_index + len(blocks))
        source_map.add(path, block_row)
        for index, row in enumerate(rows):
            source_map.add((*path, "families", index), row, "family")
            source_map.add((*path, "initial", index), row, "initial")
            for key, prefix in _MATRIX_PREFIXES.items():
                source_map.add((*path, key, index), row, column_of=lambda to, prefix=prefix: f"{prefix}{to + 1}")
        blocks.append(block)
    return blocks


def _sort_by_number(rows: list[TableRow]) -> list[TableRow]:
    """Sort a block's families by `number`, which ties each to its matrix column, and check the numbering."""
    rows = sorted(rows, key=lambda row: row.get("number", 0))
    if not any("number" in row.faulty_columns for row in rows):
        for expected, row in enumerate(rows, 1):
            if row["number"] != expected:
                cause = f"the families of a block are numbered from 1 without a gap, and {expected} is next"
                row.add_fault("number", cause)
                break
    return rows


def _per_family_values(rows: list[TableRow]) -> dict[str, list[Any]]:
    """The initial setups and the matrices that a block's family rows give, by their keys in the block."""
    filled = {column for row in rows for column in row}
    lists: dict[str, list[Any]] = {}
    if "initial" in filled:
        lists["initial"] = [_require_value(row, "initial") for row in rows]
    for key, prefix in _MATRIX_PREFIXES.items():
        if used := {column for column in filled if MATRIX_COLUMN.fullmatch(column) and column.startswith(prefix)}:
            columns = [f"{prefix}{number}" for number in range(1, len(rows) + 1)]
            lists[key] = [[_require_value(row, column) for column in columns] for row in rows]
            for column in sorted(used.difference(columns)):
                first_row = next(row for row in rows if column in row)
                first_row.add_fault(column, "the block has no family of this number")
    return lists


def _require_value(row: TableRow, column: str) -> float:
    if column not in row:
        row.add_fault(column, "is empty, and the other families of its block have a value")
    return row.get(column, 0)
