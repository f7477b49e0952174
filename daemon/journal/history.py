"""The recent notices in a journal, from which the board's history is rebuilt after a restart."""

from pathlib import Path

from ..floor.transaction import Notice
from .journal import stored_json
from .sqlite import readable

# These bound the time of a start. Each topic has its own share, so that a busy one does not hide the other.
_MAX_NOTICES = 1000
_MAX_BYTES = 2 * 2**20


def recent_notices(place: Path) -> list[Notice]:
    """The newest notices of each topic, the oldest first, as the release that stored them wrote them.

    Raises InputError.
    """
    query = "SELECT number, body FROM notices WHERE topic = ? ORDER BY number DESC LIMIT ?"
    found: dict[int, Notice] = {}
    with readable(place) as database:
        for topic in ("incidents", "changes"):
            size = 0
            for number, body in database.execute(query, (topic, _MAX_NOTICES)):
                found[number] = Notice(topic, stored_json(body))
                size += len(body)
                if size > _MAX_BYTES:
                    break
    return [found[number] for number in sorted(found)]
