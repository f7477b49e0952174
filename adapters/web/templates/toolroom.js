// The strip of the moulds' downtime: a bar for each period, on the first row that is free.

const TOOLROOM_ROW_PIXELS = 18;
const MAX_TOOLROOM_PIXELS = 144;  // beyond which the rows get thinner

class ToolroomStrip extends Strip {
  top = 2;

  show({ toolDowntime }) {
    this.chart.parentElement.hidden = !toolDowntime.length;
    const rowEnds = [];
    this.periods = toolDowntime.map(period => {
      const free = rowEnds.findIndex(end => end <= period.since);
      const row = free < 0 ? rowEnds.length : free;
      rowEnds[row] = period.until;
      return { ...period, row };
    });
    this.rowHeight = Math.min(TOOLROOM_ROW_PIXELS, MAX_TOOLROOM_PIXELS / rowEnds.length);
    this.chart.setAttribute("height", rowEnds.length * this.rowHeight + 10);
  }

  draw() {
    const gantt = this.gantt;
    return this.periods.filter(({ since, until }) => gantt.inView(since, until)).map(({ tool, since, until, row }) => {
      const { x, width } = gantt.box(since, until);
      const y = this.top + row * this.rowHeight;
      const mark = !gantt.marked ? "" : gantt.isWanted(tool) || gantt.found.some(slot => slot.tool === tool) ? " found" : " faded";
      const hasRoom = this.rowHeight > 12 && width >= tool.length * CHAR_PIXELS + 7;
      return [
        svg("rect", { class: `away${mark}`, x, y, width: Math.max(width - 1, 1), height: this.rowHeight * 0.9 }),
        hasRoom && svg("text", { class: "label", x: x + 4, y: y + this.rowHeight / 2 + 3 }, tool),
      ];
    });
  }

  tipAt(time, y) {
    const slack = 2 / this.gantt.scale;
    const row = Math.floor((y - this.top) / this.rowHeight);
    const period = this.periods.find(each => each.row === row && each.since - slack <= time && time <= each.until + slack);
    return period && [`Mould ${period.tool} away`, this.gantt.spanFacts(period.since, period.until)];
  }
}
