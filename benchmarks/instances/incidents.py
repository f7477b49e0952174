"""Synthetic failures, drawn as the source paper's protocol draws them."""

import random
from collections import defaultdict

from greenshift.daemon.protocol.events import Status
from greenshift.shop import Schedule

_EARLY_SHARE = 0.8


def paper_incidents(schedule: Schedule, count: int, seed: int) -> list[Status]:
    """A `down` and a `running` for each of so many failures, in time order.

    Each is on a random machine, in the first 80% of its work, and lasts from a minute to twice the longest job.
    A failure postpones that machine's later ones, so that none overlap.
    """
    chance, problem = random.Random(seed), schedule.problem
    longest = max(run.minutes for job in problem.variants for run in job.on.values())
    busy = {slot.machine: (slot.end - problem.times.start) / 60 for slot in schedule.slots()}
    machines = chance.choices(list(busy), k=count)
    drawn = sorted((int(chance.uniform(0, _EARLY_SHARE * busy[machine])), machine) for machine in machines)
    lost: dict[str, int] = defaultdict(int)
    events: list[tuple[int, Status]] = []
    for number, (worked, machine) in enumerate(drawn):
        since, minutes = worked + lost[machine], chance.randint(1, max(1, round(2 * longest)))
        lost[machine] += minutes
        events.append((since, Status(machine=machine, state="down", at=since, minutes=minutes, id=f"down-{number}")))
        back = since + minutes
        events.append((back, Status(machine=machine, state="running", at=back, id=f"back-{number}")))
    return [status for _, status in sorted(events, key=lambda event: event[0])]
