// The strip of the setup crew: the people on shift, and those who are at setups.

class CrewStrip extends Strip {
  show({ teams, busyCrew }) {
    this.chart.parentElement.hidden = !teams.length;
    const changes = teams.flatMap(({ people, shifts }) => shifts.flatMap(([since, until]) => [[since, people], [until, -people]]));
    let people = 0;
    const levels = changes.sort((one, other) => one[0] - other[0]).map(([time, change]) => [time, people += change]);
    this.roster = [...new Map(levels)];  // the last level at each time, so that a handover leaves no spike
    const most = [...this.roster, ...busyCrew].reduce((max, [, count]) => Math.max(max, count), 1);
    this.people = this.scale(0, most, [0, most]);
  }

  draw() {
    return [
      this.leftAxis(this.people),
      this.steps("roster", this.roster, this.people, { filled: true, end: this.gantt.plan.calendarEnd }),
      this.steps("setup", this.gantt.plan.busyCrew, this.people, { filled: true }),
    ];
  }

  tipAt(time) {
    const { teams, busyCrew, clock, since, calendarEnd } = this.gantt.plan;
    const count = steps => String(valueAt(steps, time) ?? 0);
    const present = teams.filter(team => team.shifts.some(([opens, closes]) => opens <= time && time < closes));
    return since <= time && time < calendarEnd && [clock.full(time), [
      ["On shift", count(this.roster)], ["At setups", count(busyCrew)],
      ["Teams", present.map(team => `${team.name} (${team.people})`).join(", ")],
    ]];
  }
}
