"""Good input with a few things changed, which reaches deeper into a parser than noise does.

The runs are seeded and short. FUZZ=50 makes them fifty times as long, and different each time.
"""

import copy
import os

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

FACTOR = int(os.environ.get("FUZZ", "0"))

ODD = st.sampled_from(
    [
        *(None, True, False, 0, -1, 1, 0.5, 1e-300, 1e12, 1e308, 2**63, -(2**63), 10**400, float("nan"), float("inf")),
        *("", " ", "\0", "\ud800", "a/b", "#", "..", "²", "٣", "x" * 300, "A", "a1", "P1", "J1", "down", "9"),
        *("0001-01-01T00:00+23:59", "9999-12-31T23:59-23:59", "1971-01-01", "2199-12-31", "2027-03-28T02:30"),
        *("2027-W12-1", "20270322", "Mon 00:00-24:00", "Sun 23:59-00:00", "Europe", "Pacific/Apia", [], {}, [[]]),
    ]
)
VALUES = ODD | st.floats() | st.integers() | st.text(max_size=8) | st.lists(ODD, max_size=2)


def fuzzing(examples):
    return settings(
        max_examples=examples * (FACTOR or 1),
        derandomize=not FACTOR,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def _places(value):
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield value, key
        yield from _places(value[key])


@st.composite
def mutated(draw, document):
    """A JSON value with parts replaced, dropped, renamed or copied from elsewhere in it."""
    holder = [copy.deepcopy(document)]
    for _ in range(draw(st.integers(1, 2))):
        places = list(_places(holder))[::-1]
        (parent, key), (donor, part) = (places[draw(st.integers(0, len(places) - 1))] for _ in range(2))
        how = draw(st.sampled_from(["replace", "replace", "copy", "drop", "rename"]))
        if how == "drop" and parent is not holder:
            del parent[key]
        elif how == "rename" and isinstance(parent, dict):
            parent[str(draw(ODD))] = parent.pop(key)
        else:
            parent[key] = copy.deepcopy(donor[part] if how == "copy" else draw(VALUES))
    return holder[0]


@st.composite
def spliced(draw, good):
    """Bytes or text with a few stretches cut out or overwritten."""
    noise = st.binary(max_size=3) if isinstance(good, bytes) else st.text("0123456789:-+,. TZW²٣\0", max_size=3)
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(good)))
        good = good[:at] + draw(noise) + good[at + draw(st.integers(0, 3)) :]
    return good
