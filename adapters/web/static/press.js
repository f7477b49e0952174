// @ts-nocheck
// The board's page for one press: what it is doing, how far it is, and what comes next on its published list.

import { $, html, update } from "./dom.js";
import { duration, figure, parts, percent } from "./format.js";
import { watch } from "./live.js";
import { mayOperate, OperatorControls, pressId } from "./operator.js";
import { amount, BASES, deviation, progress } from "./production.js";
import { session } from "./session.js";
import { stateOf, viewOf } from "./states.js";

const LONG_ID = 14;
const MAX_UNCONFIRMED = 4;
const MAX_SERVICES = 2;
$("h1").textContent = pressId;
document.title = `${pressId} · ${document.title}`;

const named = (name, value) =>
  value && html("span", { class: "id" }, html("span", { class: "muted" }, `${name} `), value);

function currentWork({ word, note, reason, silent, slot, current }) {
  const job = slot?.job;
  return [
    html(
      "p",
      { class: "band" },
      html("b", { class: "id" }, word, reason && `: ${reason}`, silent && " (no signal)"),
      html("span", {}, note),
    ),
    job &&
      html(
        "div",
        { class: "work" },
        html("p", { class: `job id${job.id.length > LONG_ID ? " long" : ""}` }, job.id),
        html(
          "p",
          { class: "facts" },
          named("Item", slot.item),
          named("Mould", slot.tool),
          named("Mode", slot.mode),
          named("Resin", job.resin),
          named("Colour", job.colour),
          !job.resin && !job.colour && named("Family", slot.family),
          slot.part && named("Part", percent(slot.part)),
          job.late > 0 && html("b", { class: "late" }, `${duration(job.late)} late`),
        ),
        current &&
          html(
            "p",
            { class: "facts made" },
            html("b", { class: "amount" }, amount(current)),
            html("span", { class: "muted" }, BASES[current.basis]),
            current.pace && named("Pace", deviation(current.pace)),
          ),
        progress(current),
      ),
  ];
}

function upcoming({ queue, unsent }, { plan, now }, notices) {
  if (!queue.length) return html("span", { class: "muted" }, "Nothing more is planned.");
  const isUpright = innerHeight > innerWidth;
  const linesARow = queue.some(slot => slot.job.item || slot.mode) ? 1.4 : 1;
  const maxRows = Math.max(1, Math.floor((isUpright ? 7 : 3) / linesARow) - notices);
  const hidden = Math.max(0, queue.length - maxRows) + unsent;
  const hasQuantities = !isUpright && queue.some(slot => slot.quantity);
  const time = at => html("td", { class: "time" }, at ? plan.clock.near(at, now) : "–");
  const row = ({ job, mode, tool, family, setup_start, setup_end, start, quantity }) =>
    html(
      "tr",
      {},
      html(
        "td",
        { class: "id" },
        job.id,
        job.late > 0 && html("span", { class: "late" }, " late"),
        job.item && html("small", {}, job.item),
      ),
      html("td", { class: "id" }, tool ?? family, mode && html("small", {}, mode)),
      hasQuantities && html("td", { class: "time" }, quantity ? parts(quantity) : "–"),
      time(setup_end > setup_start && setup_start),
      time(start),
    );
  const head = html(
    "tr",
    {},
    html("th", {}, "Next"),
    html("th", {}, queue.some(slot => slot.tool) ? "Mould" : "Family"),
    hasQuantities && html("th", {}, "Ordered"),
    html("th", {}, "Setup"),
    html("th", {}, "Run"),
  );
  return [
    html("table", {}, html("thead", {}, head), html("tbody", {}, queue.slice(0, maxRows).map(row))),
    hidden > 0 && html("p", { class: "muted" }, `and ${hidden} more`),
  ];
}

function unconfirmedOrders({ unconfirmed, unconfirmed_count }) {
  const jobs = unconfirmed.slice(0, MAX_UNCONFIRMED).map(order => order.job);
  const others = unconfirmed_count - jobs.length;
  return html(
    "p",
    { class: "id" },
    html("b", { class: "late" }, "Unconfirmed "),
    mayOperate() ? jobs.map(job => html("button", { "data-settle": job }, job)) : jobs.join(", "),
    others > 0 && ` and ${others} more`,
  );
}

function serviceWarning(services) {
  const others = services.length - MAX_SERVICES;
  return html(
    "p",
    { class: "id" },
    html("b", { class: "late" }, "Service due "),
    services
      .slice(0, MAX_SERVICES)
      .map(({ tool, job }) => `mould ${tool} in ${job}`)
      .join(", "),
    others > 0 && ` and ${others} more`,
  );
}

function totals({ availability, adherence, measured_kwh, planned_kwh }, { revision }) {
  return [
    availability !== null && named("Availability", percent(availability)),
    adherence !== null && named("Adherence", percent(adherence)),
    measured_kwh > 0 && named("kWh", `${figure(measured_kwh)}, planned ${figure(planned_kwh)}`),
    named("List revision", String(revision)),
  ];
}

/** Links to the other presses of an operator who has several. */
function otherPresses() {
  return session.machines
    .filter(id => id !== pressId)
    .map(id => html("a", { href: `press?id=${encodeURIComponent(id)}`, class: "id" }, id));
}

const refresh = watch(answer => {
  const view = viewOf(answer);
  const press = view.plan.presses.find(press => press.id === pressId);
  const state = press && stateOf(press, view);
  controls.show(view, state);
  update($("#others"), session.role === "operator" && otherPresses());
  $("#now").hidden = !press;
  $("#totals").hidden = !press;
  $("#unconfirmed").hidden = !state?.figures.unconfirmed_count;
  const services = view.plan.services.filter(service => service.machine === pressId);
  $("#services").hidden = !services.length;
  if (!press) return update($("#next"), "The plan in force has no such press.");
  $("#now").dataset.state = state.kind;
  update($("#now"), currentWork(state));
  update($("#next"), upcoming(state, view, Math.sign(services.length) + Math.sign(state.figures.unconfirmed_count)));
  update($("#services"), serviceWarning(services));
  update($("#unconfirmed"), unconfirmedOrders(state.figures));
  update($("#totals"), totals(state.figures, view.lists[press.lane]));
}, {});
const controls = new OperatorControls($("#controls"), refresh);
