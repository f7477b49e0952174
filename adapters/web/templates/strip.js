// What the small charts under the Gantt chart share. They are drawn on its time axis.

// The value of steps of [since, value] at a time.
const valueAt = (steps, time) => steps?.findLast(([since]) => since <= time)?.[1];

// A chart under the Gantt chart. `draw` gives its shapes, and `tipAt` the tooltip's heading and facts for a time.
class Strip {
  constructor(gantt, chart) {
    Object.assign(this, { gantt, chart, top: 10 });
    gantt.strips.push(this);
    chart.onpointerleave = () => showTip(null);
    chart.onpointermove = chart.onpointerdown = event => {
      const time = gantt.timeAt(event);
      showTip(event, ...(gantt.inView(time, time) && this.tipAt(time, event.clientY - chart.getBoundingClientRect().top) || []));
    };
  }

  get bottom() { return this.chart.getAttribute("height") - 8; }

  // Take the Gantt chart's new plan.
  show() {}

  render(ticks) {
    if (this.chart.parentElement.hidden) return;
    const grid = ticks.map(({ time, day }) => svg("path", { class: day ? "grid day" : "grid", d: `M${this.gantt.x(time)} ${this.top}V${this.bottom}` }));
    this.chart.replaceChildren(svg("g", {}, grid, ...this.draw(), this.gantt.verticalLine(this.gantt.now, "now", this.bottom)));
  }

  scale(min, max, marks) { return { marks, y: value => this.bottom - (this.bottom - this.top) * (value - min) / (max - min) }; }
  level(y, kind) { return svg("path", { class: kind, d: `M${this.gantt.left} ${y}h${this.gantt.width}` }); }
  marks({ marks, y }, x, kind) { return marks.map(value => svg("text", { class: kind, x, y: y(value) + 4 }, figure(value))); }
  leftAxis(scale) { return [...scale.marks.map(value => this.level(scale.y(value), "grid")), ...this.marks(scale, this.gantt.left - 6, "end")]; }

  // Steps as a line, or as the area under it, from the plan's start to `end`.
  steps(kind, steps, { y }, { filled = false, end = this.gantt.plan.until } = {}) {
    const gantt = this.gantt;
    const since = Math.max(gantt.since, gantt.plan.since);
    const until = Math.max(since, Math.min(gantt.since + gantt.span, end));
    const inside = steps.filter(([time]) => time > since && time < until);
    const path = inside.map(([time, value]) => `H${gantt.x(time).toFixed(1)}V${y(value).toFixed(1)}`).join("");
    const line = `${gantt.x(since)} ${y(valueAt(steps, since) ?? 0)}${path}H${gantt.x(until)}`;
    return svg("path", { class: kind, d: filled ? `M${gantt.x(since)} ${this.bottom}L${line}V${this.bottom}` : `M${line}` });
  }
}
