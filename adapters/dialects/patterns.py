"""The three small languages of a dialect's settings: topic patterns, paths into a payload, and value patterns."""

import math
import re
from collections.abc import Iterable
from enum import Enum
from fnmatch import fnmatchcase
from typing import Any

_PLACES = {"{machine}": "(?P<machine>[^/]+)", "{field}": "(?P<field>[^/]+)", "+": "[^/]*"}
_DEEPEST = 6  # levels that `**` can stand for
_NUMBER = r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?"
_RANGE = re.compile(rf"({_NUMBER})?\s*\.\.\s*({_NUMBER})?")
_NUMBERED = re.compile(rf"(?:\w+_)?({_NUMBER})")  # OPC UA writes an enumeration as PRODUCTION_4
_LONGEST_TEXT = 256


class Gap(Enum):
    ABSENT = "absent"
    NO_SIGNAL = "no signal"  # the sender itself says that the value is not to be trusted


Value = str | Gap


class TopicPattern:
    """An MQTT filter in which a level may also be `{machine}`, `{field}` or `**`. Raises ValueError."""

    def __init__(self, text: str) -> None:
        self.levels = levels = text.split("/")
        for level in levels:
            if level not in (*_PLACES, "**", "#") and re.search(r"[+#{}*]", level):
                raise ValueError(f"in {text!r}, a level is a plain name or one of +, #, **, {{machine}} and {{field}}")
        if not text or not text.isprintable() or len(text) > 1000:
            raise ValueError("a topic is 1 to 1,000 printable characters")
        if "#" in levels[:-1] or "**" in levels[-1:] or levels == ["#"]:
            raise ValueError(f"in {text!r}, # can only follow the other levels, and ** cannot be the last")
        if any(levels.count(level) > 1 for level in ("{machine}", "{field}", "**")):
            raise ValueError(f"in {text!r}, each of {{machine}}, {{field}} and ** may stand only once")
        parts = {"**": f"(?:/[^/]*){{0,{_DEEPEST}}}", "#": "(?:/.*)?"} | {key: "/" + _PLACES[key] for key in _PLACES}
        self._regex = re.compile("".join(parts.get(level) or "/" + re.escape(level) for level in levels), re.DOTALL)

    def filters(self) -> list[str]:
        """What to subscribe to. `**` becomes one filter for each depth, which spares the rest of a large namespace."""
        plain = "/".join("+" if level in _PLACES else level for level in self.levels)
        return list(dict.fromkeys(plain.replace("**/", "+/" * depth) for depth in range(_DEEPEST + 1)))

    def match(self, topic: str) -> dict[str, str] | None:
        found = self._regex.fullmatch("/" + topic)
        return found.groupdict() if found else None


def look_up(document: Any, paths: Iterable[str]) -> Value:
    """The first single value that one of the paths leads to, as text. Null is the empty text."""
    for path in paths:
        value = _follow(document, "" if path == "." else path)
        if value is not Gap.ABSENT and not isinstance(value, dict | list):
            return _text(value)
    return Gap.ABSENT


def _follow(value: Any, path: str) -> Any:
    """A key may hold dots of its own, so the longest that fits is taken."""
    if not path:
        return value
    if isinstance(value, list):
        index, _, rest = path.partition(".")
        return _follow(value[int(index)], rest) if index.isdecimal() and int(index) < len(value) else Gap.ABSENT
    end = len(path) if isinstance(value, dict) else 0
    while end > 0:
        if path[:end] in value:
            inner = value[path[:end]]
            return inner if inner is None or inner is Gap.NO_SIGNAL else _follow(inner, path[end + 1 :])
        end = path.rfind(".", 0, end)
    return Gap.ABSENT


def _text(value: Any) -> Value:
    if isinstance(value, Gap):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.9f}".rstrip("0").removesuffix(".") if math.isfinite(value) else Gap.NO_SIGNAL
    return "" if value is None else str(value).strip()[:_LONGEST_TEXT].encode(errors="replace").decode()


def number_in(text: str) -> float | None:
    found = _NUMBERED.fullmatch(text)
    return float(found[1]) if found else None


class ValuePattern:
    """Alternatives parted by `|`: numbers, ranges such as `8..9` or `0.5..`, and text with `?` and `*` in any case."""

    def __init__(self, text: str) -> None:
        self._ranges: list[tuple[float, float]] = []
        self._words: list[str] = []
        for part in map(str.strip, text.split("|")):
            if re.fullmatch(_NUMBER, part):
                self._ranges.append((float(part), float(part)))
            elif ends := _RANGE.fullmatch(part):
                low, high = float(ends[1] or "-inf"), float(ends[2] or "inf")
                if low > high:
                    raise ValueError(f"the range {part!r} is empty; put the lower end first")
                self._ranges.append((low, high))
            elif re.fullmatch(r"[0-9]+\s*-\s*[0-9]+", part):
                raise ValueError(f"write the range {part!r} as {part.replace('-', '..')!r}")
            else:
                self._words.append(part.casefold().replace("[", "[[]"))

    def fits(self, value: str) -> bool:
        number = number_in(value) if self._ranges else None
        if number is not None and any(low <= number <= high for low, high in self._ranges):
            return True
        return any(fnmatchcase(value.casefold(), word) for word in self._words)
