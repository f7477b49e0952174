// The strip of power against the tariff. A metered load has a `window`, a `peak` and perhaps a `cap`.

class PowerStrip extends Strip {
  constructor(gantt, chart, data) {
    super(gantt, chart);
    Object.assign(this, { data, tariff: data.price ?? data.co2, estimated: data.price_estimated ?? data.co2_estimated ?? [] });
    if (this.tariff) gantt.right = 44;  // room for its scale
    if (data.peak) this.top = 24;  // and for the peak's label
    this.kw = this.roundScale([...data.kw, [0, data.cap ?? 0]]);
    this.price = this.tariff && this.roundScale(this.tariff);
  }

  // From 0, or from below it where a price is negative, to a round number.
  roundScale(steps) {
    const round = value => {
      const unit = 10 ** Math.floor(Math.log10(value || 1));
      return value && unit * [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10].find(factor => factor * unit >= value);
    };
    const extreme = sign => round(steps.reduce((max, [, value]) => Math.max(max, sign * value), 0));
    const min = -extreme(-1) || 0;
    const max = extreme(1) || (min ? 0 : 1);
    return this.scale(min, max, [min, (min + max) / 2, max]);
  }

  draw() {
    const { gantt, data, kw, tariff, price } = this;
    const band = kind => span => {
      const { x, width } = gantt.box(...span);
      return svg("rect", { class: kind, x, width: Math.max(width, 2), y: this.top, height: this.bottom - this.top });
    };
    return [
      this.estimated.filter(span => gantt.inView(...span)).map(band("estimated")),
      this.leftAxis(kw), this.steps("kw", data.kw, kw, { filled: true }), data.over?.filter(span => gantt.inView(...span)).map(band("over")),
      tariff && this.steps("tariff", tariff, price), tariff && this.marks(price, gantt.left + gantt.width + 6, ""),
      data.cap && this.level(kw.y(data.cap), "cap"), data.peak && this.peakMark(),
    ];
  }

  peakMark() {
    const { gantt, data: { peak, window } } = this;
    if (!gantt.inView(peak.since, peak.since + window)) return null;
    const box = gantt.box(peak.since, peak.since + window);
    const x = box.x + box.width / 2;
    const y = this.kw.y(peak.kw);
    const isLeftward = x > gantt.left + gantt.width / 2;
    return [
      svg("path", { class: "stem", d: `M${x} 4V${y}` }), svg("circle", { class: "peak", cx: x, cy: y, r: 3.5 }),
      svg("text", { class: isLeftward ? "strong end" : "strong", x: x + (isLeftward ? -5 : 5), y: 13 }, peak.label),
    ];
  }

  tipAt(time) {
    const { plan } = this.gantt;
    const { kw, price, co2, cap, window } = this.data;
    const formatAt = (steps, unit) => steps && `${figure(valueAt(steps, time) ?? 0)} ${unit}`;
    const doubt = spans => spans?.some(([since, until]) => since <= time && time < until) ? ", estimated" : "";
    const opens = window && Math.floor(time / window) * window;
    return time >= plan.since && time <= plan.until && [window ? plan.clock.span(opens, opens + window) : plan.clock.full(time), [
      [window ? "Mean power" : "Power", formatAt(kw, "kW")], ["Cap", cap && `${figure(cap)} kW`],
      ["Price", formatAt(price, `a kWh${doubt(this.data.price_estimated)}`)],
      ["CO₂", formatAt(co2, `kg a kWh${doubt(this.data.co2_estimated)}`)],
    ]];
  }
}
