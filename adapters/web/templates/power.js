// Power against the tariff, under the Gantt chart and on its time axis.

function attachPower(gantt, sheet, data) {
  const TOP = 10, BOTTOM = sheet.getAttribute("height") - 8, tariff = data.price ?? data.co2;
  const valueAt = (steps, time) => steps?.findLast(([since]) => since <= time)?.[1];

  // From 0, or from below it where a price is negative, to a round number.
  function scaleOf(steps) {
    const round = value => {
      const unit = 10 ** Math.floor(Math.log10(value || 1));
      return value && unit * [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10].find(factor => factor * unit >= value);
    };
    const utmost = sign => round(steps.reduce((most, [, value]) => Math.max(most, sign * value), 0));
    const least = -utmost(-1) || 0, most = utmost(1) || (least ? 0 : 1);
    return { marks: [least, (least + most) / 2, most], y: value => BOTTOM - (BOTTOM - TOP) * (value - least) / (most - least) };
  }
  if (tariff) gantt.right = 44;  // room for its scale
  const kw = scaleOf(data.kw), price = tariff && scaleOf(tariff);

  function stairs(steps, { y }) {
    const since = Math.max(gantt.since, gantt.plan.since), until = Math.max(since, Math.min(gantt.since + gantt.span, gantt.plan.until));
    const inside = steps.filter(([time]) => time > since && time < until);
    const path = inside.map(([time, value]) => `H${gantt.x(time).toFixed(1)}V${y(value).toFixed(1)}`).join("");
    return { left: gantt.x(since), d: `${gantt.x(since)} ${y(valueAt(steps, since) ?? 0)}${path}H${gantt.x(until)}` };
  }

  gantt.onDraw = ticks => {
    const area = stairs(data.kw, kw), right = gantt.left + gantt.width;
    const marks = (scale, x, kind) => scale.marks.map(value => svg("text", { class: kind, x, y: scale.y(value) + 4 }, figure(value)));
    sheet.replaceChildren(svg("g", {},
      ticks.map(({ time, day }) => svg("path", { class: day ? "grid day" : "grid", d: `M${gantt.x(time)} ${TOP}V${BOTTOM}` })),
      kw.marks.map(value => svg("path", { class: "grid", d: `M${gantt.left} ${kw.y(value)}H${right}` })),
      svg("path", { class: "kw", d: `M${area.left} ${BOTTOM}L${area.d}V${BOTTOM}` }), marks(kw, gantt.left - 6, "end"),
      tariff && svg("path", { class: "tariff", d: `M${stairs(tariff, price).d}` }), tariff && marks(price, right + 6, "")));
  };

  sheet.onpointerleave = () => showTip(null);
  sheet.onpointermove = sheet.onpointerdown = event => {
    const time = gantt.timeAt(event), said = (steps, unit) => steps && `${figure(valueAt(steps, time) ?? 0)} ${unit}`;
    const inside = gantt.within(time, time) && time >= gantt.plan.since && time <= gantt.plan.until;
    showTip(event, inside && gantt.plan.clock.full(time),
      [["Power", said(data.kw, "kW")], ["Price", said(data.price, "a kWh")], ["CO₂", said(data.co2, "kg a kWh")]]);
  };
}
