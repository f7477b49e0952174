"""The words for an order's priority, and the weights that they stand for."""

# ruff: noqa: RUF001

import re

from ..cells.sheet import NO, YES

PRIORITY_WEIGHTS = {"lowest": 0.25, "low": 0.5, "normal": 1, "high": 3, "urgent": 10}
_WORDS = {  # A, B and C are the classes of an ABC analysis
    "lowest": "lowest|very low|sehr niedrig",
    "low": "low|not urgent|niedrig|gering|basse|faible|baj[oa]|bass[oa]|baix[oa]|laag|nisk[ia]"
    "|nízká|låg|lav|низкий|低|l|c",
    "normal": "normale?|medium|standard|mittel|moyenne|m[eé]di[oa]|normaal|gemiddeld|normaln[ya]"
    "|normální|средний|中|m|b",
    "high": "high|hoch|haute|élevée|alt[oa]|hoog|wysok[ia]|vysoká|hög|høj|høy|высокий|高|h|a",
    "urgent": "(very )?urgente?|rush|critical|highest|very high|asap|sehr hoch|dringend|eilig|sofort|kritisch"
    "|critique|cr[ií]tic[oa]|spoed|piln[yae]|urgentní|akut|срочн(о|ый)|紧急|至急",
}
_NUMBERING = re.compile(r"^\d+\W+|\W+\d+\W*$")  # as in `1 - High`


def priority_word(text: str) -> str | None:
    """The key of PRIORITY_WEIGHTS that a cell stands for. Yes marks an order as urgent."""
    word = _NUMBERING.sub("", text[:60].casefold())
    if word in YES + NO and not word.isdigit():
        return "urgent" if word in YES else "normal"
    return next((name for name, pattern in _WORDS.items() if re.fullmatch(pattern, word)), None)
