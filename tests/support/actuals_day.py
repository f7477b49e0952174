"""A day whose actuals can be worked out by hand, in a real journal."""

from contextlib import closing, contextmanager

from .daemon import START, Wired
from .floor import job, two_presses


def pass_to(hall, hour):
    hall.now = START + round(3600 * hour)
    hall.deliver()
    hall.loop.maintain()


@contextmanager
def counted_day(state, scrap_reason=lambda number: "flash", silent=(), **keys):
    """From 06:00, A runs for 10 hours and makes 4,800 parts of 6 s, in 20 counts. Then it is down."""
    machines = [{"id": "A", "shifts": ["Mon 06:00-18:00", "Thu 06:00-18:00"]}, *({"id": name} for name in silent)]
    problem = two_presses(job("a1", "A", 1200, quantity=12_000), day_start="06:00", machines=machines, **keys)
    entry = {"job": "a1", "setup_start": 0, "setup_end": 0, "start": 0, "end": 80 * 60}
    with closing(Wired(state, START)) as hall:
        hall.send("plan", {"problem": problem, "plan": {"machines": {"A": [entry]}}})
        hall.send("machines/A/status", "idle")
        hall.send("machines/A/status", "running")
        for number in range(21):
            pass_to(hall, number / 2)
            hall.send("machines/A/count", {"good": 216 * number, "scrap": 24 * number, "reason": scrap_reason(number)})
        hall.send("machines/A/status", {"state": "down", "reason": "heater", "minutes": 3000, "at": 600})
        yield hall
