"""Bad input, said so that a person can mend it: the place, the cause and the likely fix."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple

Path = tuple[str | int, ...]
MOST_SHOWN = 30


class Fault(NamedTuple):
    """One thing wrong. `path` leads to the value in the document; `place` says the same to a person."""

    place: str
    cause: str
    path: Path = ()

    def __str__(self) -> str:
        """Places and causes quote the user's text, so what would steer a terminal is escaped."""
        text = f"{self.place}: {self.cause}" if self.place else self.cause
        return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)


class InputError(ValueError):
    """Input that cannot be used, with everything that was found wrong in it."""

    def __init__(self, faults: str | Iterable[Fault], source: str = "") -> None:
        self.faults = (Fault("", faults),) if isinstance(faults, str) else tuple(faults)
        self.source = source
        super().__init__(self.faults, source)

    def __str__(self) -> str:
        lines = [str(fault) for fault in self.faults[:MOST_SHOWN]]
        if len(self.faults) > MOST_SHOWN:
            lines.append(f"and {len(self.faults) - MOST_SHOWN} more")
        return "\n".join(f"{self.source}: {line}" if self.source else line for line in lines)

    def within(self, source: str) -> "InputError":
        """The same faults, as found in the named file or topic."""
        return InputError(self.faults, self.source or source)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A phrase that names the nearest known word, or nothing where none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = get_close_matches(word.casefold()[:100], by_folded, n=1)
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
