"""Derives setup blocks from changeover times by mould, resin, colour and item. Each combination is a family."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import combinations, count

import numpy as np

from .....shop.model.base import Json
from ...sheets.rows import TableRow
from ...sheets.table_set import TableSet
from ..source_map import SourceMap
from .changeover_rules import ATTRIBUTES, ChangeoverRule, changeover_rules

FamilyKey = tuple[str | None, ...]  # a value for each of ATTRIBUTES
_MAX_MATRIX_FAMILIES = 4000  # a matrix takes memory in the square of this


class ChangeoverBuilder:
    """Collects the families in use, then builds the setup blocks between them."""

    def __init__(self, tables: TableSet, machines: Collection[str], known: Mapping[str, Collection[str]]) -> None:
        self._tables = tables
        self._machines = machines
        self._rules = changeover_rules(tables, machines, known)
        self._counts_items = any(ATTRIBUTES[rule.attribute] == "item" for rule, *_ in self._rules)
        self._keys: dict[str, FamilyKey] = {}  # by family name
        self._names: dict[FamilyKey, str] = {}  # generated names only
        self._combine = np.add if tables.settings.changeovers == "sum" else np.maximum

    def register_family(self, values: Mapping[str, str], item: str | None, row: TableRow | None = None) -> str:
        """Return the name of the family with this tool, resin and colour: the order's own, or else a generated one.

        Items tell families apart only where some changeover is between items.
        """
        key = (*map(values.get, ("tool", "resin", "colour")), item if self._counts_items else None)
        if row is not None and "family" in row:
            if self._keys.setdefault(row["family"], key) != key and self._tables["changeovers"]:
                row.add_fault("family", "another order of this family has another mould, resin or colour")
            return row["family"]
        if key not in self._names:
            stem = " / ".join(filter(None, key))[:240] or "no mould"
            names = (f"{stem} ({number})" if number > 1 else stem for number in count(1))
            self._names[key] = next(name for name in names if self._keys.setdefault(name, key) == key)
        return self._names[key]

    def build_blocks(self, source_map: SourceMap) -> list[Json]:
        """The problem's first setup blocks, for the registered families. Machines with the same rules share theirs.

        A setup combines several rules, so a block's fault is put on the one that takes the most people and time.
        """
        machines = self._machines
        if not self._rules or not self._keys:
            return []
        # Later rules override earlier ones, so the most specific go last.
        rules = sorted(self._rules, key=lambda each: (bool(each[0].before) + bool(each[0].after), -len(each[1])))
        groups: dict[tuple[ChangeoverRule, ...], list[str]] = defaultdict(list)
        for machine in machines:
            groups[tuple(rule for rule, covered, _ in rules if machine in covered)].append(machine)
        blocks = []
        for group_rules, names in groups.items():
            scope = {"machines": names} if len(groups) > 1 else {}
            uniform = self._uniform_blocks(tuple(rule for rule in group_rules if not (rule.before or rule.after)))
            matrix_families = self._matrix_families(group_rules)
            if len(matrix_families) == len(self._keys):
                uniform = uniform[:1]  # the matrix overrides the others
            own = [(rule, row) for rule, covered, row in rules if names[0] in covered]
            for block in (*uniform, *self._matrix_blocks(group_rules, matrix_families)):
                if own:
                    source_map.add(("setups", len(blocks)), *_most_demanding_cell(own))
                blocks.append(scope | block)
        return blocks

    def _matrix_families(self, rules: tuple[ChangeoverRule, ...]) -> dict[str, FamilyKey]:
        """The families that need a matrix: those that a rule's two ends name, or all if a rule has just one end."""
        if any(bool(rule.before) != bool(rule.after) for rule in rules):
            return self._keys
        ends = {(rule.attribute, end) for rule in rules for end in (rule.before, rule.after) if end}
        return {name: key for name, key in self._keys.items() if not ends.isdisjoint(enumerate(key))}

    def _uniform_blocks(self, rules: tuple[ChangeoverRule, ...]) -> list[Json]:
        """Blocks of one setup time each, for rules with no from or to.

        The first covers all families. Later ones override it for families that share one attribute, then two, and so
        on. Their size is linear in the number of families, where a matrix is quadratic.
        """
        last_rules = {rule.attribute: rule for rule in rules}

        def setup(shared: tuple[int, ...]) -> Json:
            changed = [rule for attribute, rule in last_rules.items() if attribute not in shared]
            minutes = float(self._combine.reduce([0, *(rule.minutes for rule in changed)]))
            return {"minutes": minutes, "crew": max((rule.crew for rule in changed), default=1)}

        initial = {"initial": setup(())["minutes"]}
        blocks = [setup(()) | initial]
        for shared in (
            shared for size in range(1, len(ATTRIBUTES) + 1) for shared in combinations(sorted(last_rules), size)
        ):
            groups = defaultdict(list)
            for name, key in self._keys.items():
                groups[tuple(key[attribute] for attribute in shared)].append(name)
            blocks += [{"families": names} | setup(shared) | initial for names in groups.values() if len(names) > 1]
        return blocks

    def _matrix_blocks(self, rules: tuple[ChangeoverRule, ...], families: dict[str, FamilyKey]) -> list[Json]:
        """One block with the full setup matrix of these families; none if there are none, or too many."""
        if not (size := len(families)):
            return []
        if size > _MAX_MATRIX_FAMILIES:
            cause = f"rows with a from or a to may touch {_MAX_MATRIX_FAMILIES:,} families, and these touch {size:,}"
            self._tables.diagnostics.add_fault(self._tables["changeovers"][0].sheet.place, cause)
            return []
        minutes = np.zeros((size + 1, size))  # the last row is from an empty press
        crew = np.zeros((size + 1, size), int)
        for attribute in range(len(ATTRIBUTES)):
            values = [key[attribute] for key in families.values()]
            index = {value: position for position, value in enumerate(dict.fromkeys(values))}
            table = np.zeros((len(index) + 1, len(index), 2))
            for rule in rules:
                ends = (rule.before, rule.after)
                if rule.attribute == attribute and all(end is None or end in index for end in ends):
                    before, after = (slice(None) if end is None else index[end] for end in ends)
                    table[before, after] = rule.minutes, rule.crew
            table[np.diag_indices(len(index))] = 0
            columns = [index[value] for value in values]
            cells = np.ix_([*columns, len(index)], columns)
            minutes = self._combine(minutes, table[..., 0][cells])
            crew = np.maximum(crew, table[..., 1][cells])
        crew_sizes = np.unique(crew[minutes > 0]).astype(int).tolist() or [1]
        block = {"families": list(families), "minutes": minutes[:-1].tolist(), "initial": minutes[-1].tolist()}
        return [block | {"crew": crew_sizes[0] if len(crew_sizes) == 1 else crew[:-1].astype(int).tolist()}]


def _most_demanding_cell(rules: list[tuple[ChangeoverRule, TableRow]]) -> tuple[TableRow, str]:
    """The minutes of the longest rule that takes the most people, or its crew if a smaller crew has a longer one."""
    rule, row = max(rules, key=lambda each: (each[0].crew, each[0].minutes))
    is_longest = all(other.minutes <= rule.minutes for other, _ in rules)
    return row, "crew" if "crew" in row and not is_longest else "minutes"
