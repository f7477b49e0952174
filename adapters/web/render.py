"""Rendering of the Jinja templates, which escape all that they are given, and the pages' JavaScript modules."""

import base64
import hashlib
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...shop.formatting import clock, counted, due_clock, duration, figure

if TYPE_CHECKING:
    from jinja2 import Environment

_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(\w+\.js)";\n', re.MULTILINE)


class Bundle(NamedTuple):
    """A module with all that it imports, and the hash by which a Content-Security-Policy allows it."""

    source: str
    hash: str


def render(template: str, **context: object) -> str:
    return _environment().get_template(template).render(context)


@cache
def modules() -> dict[str, str]:
    """The source of each module, by its file's name."""
    return {path.name: path.read_text(encoding="utf-8") for path in Path(__file__).with_name("static").glob("*.js")}


def _bundled(entry: str) -> Bundle:
    """For a page that is one file. The modules share a scope there, so they may neither repeat nor alias a name."""
    imports: dict[str, list[str]] = {}
    wanted = [entry]
    while wanted:
        name = wanted.pop()
        imports[name] = _IMPORT.findall(modules()[name])
        wanted += [each for each in imports[name] if each not in imports]
    source = "".join(_IMPORT.sub("", modules()[name]) for name in TopologicalSorter(imports).static_order())
    return Bundle(source, f"sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}")


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, FileSystemLoader, StrictUndefined  # not on the daemon's start-up path

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        formatter.__name__: formatter for formatter in (clock, counted, due_clock, duration, figure)
    }
    environment.globals["bundled"] = _bundled
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
