"""Log lines on standard error: sentences for a person, or JSON for a collector."""

import json
import sys
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal

import structlog
from structlog.typing import EventDict

Level = Literal["debug", "info", "warning", "error"]
Style = Literal["text", "json"]


class _Stderr:
    """A log that cannot be written, on a full disk or a closed pipe, does not stop a service."""

    def msg(self, line: str) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = exception = msg


def start_logging(level: Level = "info", style: Style = "text") -> None:
    structlog.configure(
        processors=[structlog.processors.format_exc_info, _as_json if style == "json" else _as_text],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Stderr(),
    )


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


def _as_json(_: Any, level: str, entry: EventDict) -> str:
    return json.dumps({"time": _now(), "level": level, **entry}, default=str)


def _as_text(_: Any, level: str, entry: EventDict) -> str:
    """A press's text can neither begin a line of its own nor steer the terminal."""
    trace, sentence = entry.pop("exception", None), entry.pop("event")
    line = " ".join([f"{_now()} {level:<7} {sentence}", *(f"{k}={v}" for k, v in entry.items() if v is not None)])
    if not line.isprintable():
        line = "".join(each if each.isprintable() else repr(each)[1:-1] for each in line)
    return f"{line}\n{trace}" if trace else line
