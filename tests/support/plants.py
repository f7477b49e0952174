"""Small synthetic plants with any mix of rules and objectives. The same arguments always give the same plant."""

import random
from math import ceil

from greenshift.shop.model.base import TERMS

INDEPENDENT = ("setups", "mounted", "releases", "deadlines", "earliness", "shifts", "downtime", "idle", "tariff")
COUPLED = ("tools", "crew", "routes")
RULES = INDEPENDENT + COUPLED
RESOURCES = ("extra_shifts", "teams", "modes", "tool_downtime", "power")
ALL_RULES = RULES + RESOURCES
OPT_IN = ("pins", "made")
_ORDER = (*RULES, *OPT_IN, *RESOURCES)
OBJECTIVES = ("rates", "weights", "order")
REGULAR_TERMS = ("tardiness", "max_tardiness", "makespan", "flow", "setup", "energy")
"""Without idle power, no plan gains on these by waiting."""

# An ordinary Monday, a Friday afternoon, and the eves of both clock changes.
_STARTS = ("2027-03-22T06:00", "2027-03-26T12:00", "2027-03-27T20:00", "2027-10-30T20:00")
_DAY_STARTS = (None, "04:00", "06:00", "22:00")
_SHIFTS = (
    ["Mon-Sun 06:00-14:00", "Mon-Sun 16:00-04:00"],
    ["Mon-Thu 06:00-22:00", "Fri 06:00-14:00", "Sat,Sun 22:00-06:00"],
    ["Mon-Sun 08:00-12:00", "Mon-Sun 13:00-23:00"],
)


_TEAM_SHIFTS = (["Mon-Sun 06:00-09:00", "Mon-Sun 14:00-22:00"], ["Mon-Sun 08:30-14:30"], ["Mon-Sun 21:00-07:00"])


def random_problem(seed, jobs=8, machines=3, rules=None, objective=None, terms=TERMS, grain=5):
    """A valid problem as JSON, with jobs J1.. on machines M1...

    `rules` are names from ALL_RULES or OPT_IN; left out, the seed picks a mix of ALL_RULES. `objective` is one of
    OBJECTIVES, over a few of `terms`, or an objective as JSON. Every time is a multiple of `grain` minutes.
    """
    dice = random.Random(f"plant {seed}")
    if rules is None:
        share = dice.choice((0.25, 0.5, 0.9))
        rules = [rule for rule in RULES if dice.random() < share]
        rules += [rule for rule in RESOURCES if random.Random(f"{rule} {seed}").random() < 0.6 * share]
    plant = _Plant(dice, jobs, machines, grain)
    for rule in sorted(rules, key=_ORDER.index):
        getattr(plant, f"add_{rule}")()
    if not isinstance(objective, dict):
        objective = _objective(dice, objective or dice.choice(OBJECTIVES), terms)
    return plant.problem | {"objective": objective}


def _objective(dice, kind, terms):
    chosen = dice.sample(list(terms), dice.randint(1, min(4, len(terms))))
    if kind == "order":
        return {"order": chosen[:3]}
    prices = {term: dice.choice((0.1, 0.5, 1, 3)) for term in chosen}
    if kind == "rates":
        return {"rates": prices}
    return {"weights": prices, "bounds": {term: [10, dice.choice((60, 200, 1000))] for term in chosen}}


class _Plant:
    def __init__(self, dice, jobs, machines, grain):
        self.dice, self.grain = dice, grain
        self.span = 120 * (jobs // machines + 1)
        self.names = [f"M{number + 1}" for number in range(machines)]
        self.families = [f"F{number + 1}" for number in range(max(2, jobs // 3))]
        self.machines = [{"id": name} for name in self.names]
        self.jobs = [self._job(number + 1) for number in range(jobs)]
        self.problem = {"start": dice.choice(_STARTS), "timezone": "Europe/Madrid"}
        self.problem |= {"machines": self.machines, "jobs": self.jobs}

    def _minutes(self, least, most):
        return self.grain * max(least > 0, round(self.dice.uniform(least, most) / self.grain))

    def _some(self, items, share=0.6):
        return [item for item in items if self.dice.random() < share] or items[:1]

    def _job(self, number):
        dice, names = self.dice, self.dice.sample(self.names, len(self.names))
        on = {name: {"minutes": self._minutes(20, 150), "kwh": dice.randint(0, 40)} for name in self._some(names, 0.75)}
        job = {"id": f"J{number}", "family": dice.choice(self.families), "on": on, "weight": dice.randint(1, 4)}
        return job | ({"due": self._minutes(30, self.span)} if dice.random() < 0.9 else {})

    def _matrix(self, cell):
        return [[0 if before == after else cell() for after in self.families] for before in self.families]

    def add_setups(self):
        everywhere = {"minutes": self._minutes(10, 45), "initial": self._minutes(0, 40)}
        matrix = {
            "machines": self._some(self.names),
            "families": self.families,
            "minutes": self._matrix(lambda: self._minutes(0, 60)),
            "initial": [self._minutes(0, 40) for _ in self.families],
        }
        self.problem["setups"] = [everywhere, matrix]

    def add_mounted(self):
        for machine in self._some(self.machines):
            machine["mounted"] = self.dice.choice(self.families)

    def add_releases(self):
        for job in self._some(self.jobs, 0.5):
            job["release"] = self._minutes(0, self.span / 2)

    def add_deadlines(self):
        for job in self._some(self.jobs, 0.3):
            job["deadline"] = self._minutes(self.span * 0.7, self.span * 3)

    def add_earliness(self):
        for job in self._some(self.jobs):
            job["earliness_weight"] = self.dice.randint(1, 3)

    def add_shifts(self):
        for machine in self._some(self.machines):
            machine["shifts"] = list(self.dice.choice(_SHIFTS))
        if self.dice.random() < 0.3:
            self.problem["holidays"] = ["2027-03-23", "2027-03-28", "2027-10-31"]
            if day_start := _DAY_STARTS[self.jobs[0]["weight"] - 1]:
                self.problem |= {"day_start": day_start, "shift_names": {"day": "06:00-18:00", "night": "18:00-06:00"}}

    def add_downtime(self):
        for machine in self._some(self.machines):
            since = self._minutes(0, self.span)
            machine["downtime"] = [{"from": since, "to": since + self._minutes(10, 120)}]

    def add_idle(self):
        for machine in self._some(self.machines):
            machine["idle_kw"] = self.dice.randint(1, 8)

    def add_tariff(self):
        times = sorted({self._minutes(0, self.span * 1.5) for _ in range(5)})
        self.problem["tariff"] = [
            {"from": since, "price": self.dice.randint(-2, 12) / 4, "co2": self.dice.randint(0, 8) / 8}
            for since in times
        ]

    def add_tools(self):
        moulds = {family: f"T{self.dice.randint(1, len(self.families))}" for family in self.families}
        for job in self._some(self.jobs, 0.85):
            job["tool"] = moulds[job["family"]]
        self.problem["tools"] = {tool: self.dice.choice((1, 1, 2)) for tool in sorted(set(moulds.values()))}

    def add_crew(self):
        if "setups" not in self.problem:
            self.add_setups()
        self.problem["crew"] = crew = self.dice.randint(1, 3)
        everywhere, matrix = self.problem["setups"]
        everywhere["crew"], matrix["crew"] = (
            self.dice.randint(1, crew),
            self._matrix(lambda: self.dice.randint(1, crew)),
        )

    def add_routes(self):
        for job in self._some(self.jobs[1:]):
            earlier = [other["id"] for other in self.jobs[: self.jobs.index(job)]]
            job["after"] = self.dice.sample(earlier, min(len(earlier), self.dice.choice((1, 1, 2))))
            job["lag"] = self._minutes(0, 20)
        legs = [(source, target) for source in self.names for target in self.names if source != target]
        self.problem["transport"] = [{"from": a, "to": b, "minutes": self._minutes(0, 30)} for a, b in self._some(legs)]

    def add_pins(self):
        for job in self._some(self.jobs, 0.25):
            job["pin"] = self.dice.choice(list(job["on"]))

    def add_made(self):
        """It has dice of its own, so the plant is otherwise the same as without it."""
        dice = random.Random(repr(self.jobs))
        for job in self.jobs:
            job |= {"item": f"part of {job['family']}", "quantity": 1000, "cavities": dice.choice((1, 2, 8))}
            if dice.random() < 0.7:
                job["made"] = dice.choice((0, 200, 333, 500, 999, 1000, 1000, 1100))

    def _period(self, least, most):
        since = self._minutes(0, self.span)
        return {"from": since, "to": since + self._minutes(least, most)}

    def add_extra_shifts(self):
        if not any("shifts" in machine for machine in self.machines):
            self.add_shifts()
        for machine in self._some([machine for machine in self.machines if "shifts" in machine]):
            machine["extra_shifts"] = [self._period(30, 600)]

    def add_teams(self):
        """The first team can do any setup in the morning, when every machine is open."""
        if "crew" not in self.problem:
            self.add_crew()
        teams = [{"people": self.problem["crew"], "shifts": ["Mon-Sun 08:00-11:00"]}]
        for shifts in self._some(_TEAM_SHIFTS):
            teams.append({"people": self.dice.randint(1, 2), "shifts": list(shifts)})
        for key in ("extra_shifts", "downtime"):
            for team in self._some(teams, 0.4):
                team[key] = [self._period(20, 240)]
        self.problem["crew"] = teams

    def add_modes(self):
        """A spare way has machines and times of its own, and mostly another family and mould."""
        moulds = {job["family"]: job["tool"] for job in self.jobs if "tool" in job}
        for job in self._some(self.jobs, 0.5):
            modes = {"usual": {"on": job.pop("on")}}
            for name in ("spare", "old")[: self.dice.choice((1, 1, 2))]:
                other = self._job(0)
                modes[name] = {"on": other["on"]}
                if self.dice.random() < 0.8:
                    modes[name] |= {"family": other["family"], "cavities": self.dice.choice((1, 4))}
                    modes[name] |= {"tool": moulds.get(other["family"], "TS")} if moulds else {}
            job["modes"] = modes

    def _ways(self, job):
        return [job | mode for mode in job["modes"].values()] if "modes" in job else [job]

    def add_tool_downtime(self):
        if "tools" not in self.problem:
            self.add_tools()
        used = sorted({way["tool"] for job in self.jobs for way in self._ways(job) if "tool" in way})
        self.problem["tool_downtime"] = [
            {"tool": tool} | self._period(10, 240)
            for tool in self._some(used)
            for _ in range(self.dice.randint(1, self.problem["tools"].get(tool, 1)))
        ]

    def add_power(self):
        """The cap has room for each job on some machine, and for every idle machine beside it."""
        least = [
            min(
                run["kwh"] * 60 / run["minutes"]
                for way in self._ways(job)
                for name, run in way["on"].items()
                if job.get("pin", name) == name
            )
            for job in self.jobs
        ]
        idle = sum(machine.get("idle_kw", 0) for machine in self.machines)
        cap = ceil(max(1, *least) * self.dice.choice((1, 1.2, 1.6)) + idle)
        self.problem["power"] = {"cap_kw": cap, "window_minutes": self.dice.choice((5, 15, 15, 60))}
