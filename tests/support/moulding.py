"""A press with three orders of three moulds, which can be checked by hand: each takes four shots a minute."""

from greenshift.shop import Schedule, parse_plan, parse_problem

from .floor import FloorDriver


def moulded(name, tool, quantity, cavities, machines=("P1",), **keys):
    on = {machine: {"minutes": quantity / cavities / 4} for machine in machines}
    order = {"id": name, "item": f"part-{tool}", "quantity": quantity, "cavities": cavities, "on": on}
    return order | {"tool": tool, "family": tool} | keys


ORDERS = (moulded("J1", "M1", 4800, 4), moulded("J2", "M2", 2400, 2), moulded("J3", "M3", 1200, 2))


class Moulding(FloorDriver):
    """The orders stand on P1 in the order given, with an hour for each change of mould. M1 is mounted."""

    def __init__(self, *orders, rule="propagate", **keys):
        self.written = {
            "start": "2027-03-22T06:00:00+00:00",
            "machines": [{"id": "P1", "mounted": "M1"}, {"id": "P2"}],
            "jobs": list(orders or ORDERS),
            "setups": [{"minutes": 60, "initial": 60}],
            "objective": {"rates": {"flow": 1}},
        } | keys
        entries, family, free = [], "M1", 0
        for order in self.written["jobs"]:
            start = free + 60 * (order["family"] != family)
            end = start + order["on"]["P1"]["minutes"]
            entries.append({"job": order["id"], "setup_start": free, "setup_end": start, "start": start, "end": end})
            family, free = order["family"], end
        plan = parse_plan({"machines": {"P1": entries, "P2": []}})
        super().__init__(schedule=Schedule.from_plan(parse_problem(self.written), plan), rule=rule)

    def hear(self, minute, machine="P1", **event):
        """A message with its own time, which comes then unless the floor is past that."""
        return self.send(max(minute, (self.floor.now - self.time(0)) / 60), machine=machine, at=minute, **event)

    def run(self, minutes, counter=lambda minute: {"cycles": 4 * minute}, **keys):
        """Readings at these minutes."""
        return [self.hear(minute, **counter(minute), **keys) for minute in minutes]

    def listed(self, machine="P1"):
        return self.floor.dispatch(machine)

    def amounts(self):
        """Each order's good parts, and whether it is open, unconfirmed or confirmed."""
        view = self.floor.view()
        return {job: (round(view.standing(job).made), view.standing(job).status) for job in view.schedule.instance.jobs}

    def export(self, minute, *orders, **keys):
        """Re-plan from a file with these orders. Returns the warnings by job."""
        self.tick(minute)
        step = self.adopt(minute, self.replan(self.written | {"jobs": list(orders)} | keys, iterations=5))
        assert not step.rejections
        return {each["job"]: each["cause"] for each in step.notices[-1].payload["warnings"]}
