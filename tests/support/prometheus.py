"""Questions to a Prometheus on loopback."""

import json
import math
from urllib.parse import urlencode

from .broker import fetch


def answer(port, expression):
    """The series that have a number now; none while Prometheus starts. A query that it refuses fails the test."""
    status, text = fetch(port, "/api/v1/query?" + urlencode({"query": expression}))
    assert status in (0, 200, 503), f"{expression}: {text}"
    found = json.loads(text)["data"]["result"] if status == 200 else []
    return [series for series in found if math.isfinite(float(series["value"][1]))]
