"""The words for an order's priority, and the weights that they stand for."""

import re

PRIORITY_WEIGHTS = {"lowest": 0.25, "low": 0.5, "normal": 1, "high": 3, "urgent": 10}
_WORDS = {  # A, B and C are the classes of an ABC analysis
    "lowest": "lowest|very low|sehr niedrig",
    "low": "low|not urgent|niedrig|gering|basse|faible|baj[oa]|bass[oa]|baix[oa]|laag|c",
    "normal": "normale?|medium|standard|mittel|moyenne|m[eé]di[oa]|normaal|gemiddeld|b",
    "high": "high|hoch|haute|élevée|alt[oa]|hoog|a",
    "urgent": "(very )?urgente?|rush|critical|highest|very high|sehr hoch|dringend|eilig|kritisch|critique|spoed",
}
_NUMBERING = re.compile(r"^\d+\W+|\W+\d+\W*$")  # as in `1 - High`


def priority_word(text: str) -> str | None:
    """The key of PRIORITY_WEIGHTS that a cell stands for."""
    word = _NUMBERING.sub("", text[:60].casefold())
    return next((name for name, pattern in _WORDS.items() if re.fullmatch(pattern, word)), None)
