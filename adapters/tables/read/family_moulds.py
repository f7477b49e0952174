"""Refuses the orders of a family mould, which makes several different items in each shot.

A plan gives a mould one order at a time, so it would run such orders one after the other, and make each item twice.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..sheets.rows import TableRow

_COUNTERPARTS = re.compile(  # words that tell the halves of a pair apart
    r"left|right|lh|rh|l|r|top|bottom|upper|lower|front|rear|back|male|female|inner|outer|links?|rechts?|linke[rs]?"
    r"|rechte[rs]?|li|re|oben|unten|oberteil|unterteil|gauche|droite?|izquierd[oa]|derech[oa]|izq|der|sinistr[oa]"
    r"|destr[oa]|sx|dx|esquerd[oa]|direit[oa]|lew[ay]|praw[ay]|lev[ýá]|prav[ýá]|vänster|höger|venstre|h(øj|øy)re|sol|sağ|лев(ый|ая)|прав(ый|ая)"
)


class MouldUse(NamedTuple):
    """An order that is planned on a mould."""

    order: TableRow
    item: str | None
    item_row: TableRow | None  # the item's row for this mould
    material: tuple[tuple[str, str], ...]  # its resin and its colour
    shots: float


def refuse_family_moulds(uses: Mapping[str, list[MouldUse]], moulds: Mapping[str, TableRow]) -> None:
    """`uses` and `moulds` are by the mould's name. A column `family mould` counts over all other signs."""
    for name, own in uses.items():
        mould = moulds.get(name)
        rows = [mould, *(use.item_row for use in own)]
        stated = {row["family_mould"] for row in rows if row and "family_mould" in row}
        if stated:
            found = [(own, "as its column `family mould` says")] if True in stated else []
        else:
            found = [(group, sign) for group in _by_material(own) if (sign := _sign_of_family(group, mould))]
        for group, sign in found:
            advice = "" if stated else ". If it makes them in turn, give it `family mould` no"
            for use in group:
                use.order.add_fault(
                    "item" if "item" in use.order else "tool",
                    f"{name!r} is a family mould, {sign}. Greenshift cannot plan several items in one shot: "
                    f"enter them as one item and one order, with one cavity for each set{advice}",
                )


def _by_material(uses: list[MouldUse]) -> Iterable[list[MouldUse]]:
    """The orders that could share a shot, as they have one resin and one colour."""
    groups = defaultdict(list)
    for use in uses:
        if use.item_row:
            groups[frozenset(use.material)].append(use)
    return groups.values()


def _sign_of_family(uses: list[MouldUse], mould: TableRow | None) -> str | None:
    """What shows that the items of these orders come from one shot, if anything does."""
    rows = {use.item: use.item_row for use in uses if use.item and use.item_row}
    if len(rows) < 2 or len({row.get("cycle_seconds") for row in rows.values()}) > 1:
        return None
    names = " and ".join(map(repr, sorted(rows)[:4]))
    cavities = [row.get("cavities", 0) for row in rows.values()]
    if all(cavities) and mould and max(cavities) < sum(cavities) <= mould.get("cavities", 0):
        return f"as {names} share its {mould['cavities']:g} cavities"
    if all(cavities) and len(set(cavities)) > 1 and len({round(use.shots) for use in uses}) == 1:
        return f"as {names} have different cavities in it, and need the same shots"
    firsts: dict[str, tuple[str, set[str]]] = {}  # by the name without its side
    for item in sorted(rows):
        words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", item).casefold())
        if sides := set(filter(_COUNTERPARTS.fullmatch, words)):
            first, its_sides = firsts.setdefault(" ".join(word for word in words if word not in sides), (item, sides))
            if sides - its_sides and its_sides - sides:
                return f"as it makes both {first!r} and {item!r}"
    return None
