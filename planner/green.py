"""The default method: annealing on each island."""

from ..shop.kernels.records import Draft, Hall
from ..shop.search import Search
from ..shop.situation import minute_rate
from .budget import Meter
from .run import Run


def green(run: Run) -> None:
    def go(hall: Hall, seed: int) -> Draft:
        meter = Meter(run.meter.budget, run.meter.began)
        search = Search(hall, run.start, run.situation.movable, seed)
        search.heat["gain"], search.heat["spread"] = 0.005, 0.1
        search.heat["temperature"] = 30 * minute_rate(run.situation.base) + 1e-9
        while not meter.over:
            search.heat["wanted"] = 0.03 * 0.003**meter.spent
            search.anneal(5000)
            meter.count(5)
        return search.best()

    for draft in run.islands.map(go, run.hall, [run.seed() for _ in range(run.islands.workers)]):
        run.offer(draft)
