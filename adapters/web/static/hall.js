// The board's main page: key figures, a tile for each press, the Gantt chart, the incidents and production.
// For a planner it also wires up the commands.

import { moveList, showChanges } from "./changes.js";
import { $, fill, html, jobButton, targetOf, update } from "./dom.js";
import { JobMover } from "./drag.js";
import { counted, duration, figure, percent, signed } from "./format.js";
import { watch } from "./live.js";
import { JobPanel } from "./panel.js";
import { Commander } from "./preview.js";
import { amount, BASES, deviation, progress, showProduction, unconfirmedCount } from "./production.js";
import { openRushOrder } from "./rush.js";
import { isPlanner, withId } from "./session.js";
import { jobState, stateOf, viewOf } from "./states.js";
import { ganttWithStrips } from "./strips.js";

/** @import { Basis, Incident, Press, View } from "./types.js" */

/** @param {View} view @param {any[]} states */
function headlines(view, states) {
  /** @param {string} kind */
  const count = kind => states.filter(state => state.kind === kind).length;
  const down = count("down");
  const stopped = count("maintenance");
  const listed = new Set(states.map(state => state.slot?.job));
  const left = view.plan.jobs.filter(job => job.end > view.now || listed.has(job));
  const { availability, adherence, runs_in_time, runs_overrun, measured_kwh, planned_kwh } = view.production.hall;
  const unconfirmed = unconfirmedCount(view);
  const late = left.filter(job => job.late);
  /** @param {string} name @param {string | number} value @param {string} note */
  const headline = (name, value, note, kind = "") =>
    html(
      "div",
      {},
      html("dt", {}, name),
      html("dd", { class: kind }, typeof value === "number" ? figure(value) : value, html("small", {}, note)),
    );
  return [
    headline("Running", count("running"), `of ${states.length}, ${count("setup")} in setup`),
    headline(
      "Down",
      down,
      stopped
        ? `and ${stopped} in maintenance`
        : counted(view.incidents.filter(each => each.open).length, "open incident"),
      down ? "down" : "",
    ),
    headline(
      "Jobs to go",
      left.length,
      view.plan.until > view.now ? `over ${duration(view.plan.until - view.now)}` : "",
    ),
    headline(
      "Will be late",
      late.length,
      late.length ? `by up to ${duration(Math.max(...late.map(job => job.late)))}` : "",
      late.length ? "late" : "",
    ),
    headline("Unconfirmed", unconfirmed, "taken as finished", unconfirmed ? "late" : ""),
    headline(
      "Adherence",
      percent(adherence),
      adherence === null ? "not measured" : `${runs_in_time} of ${runs_in_time + runs_overrun} runs in time`,
    ),
    headline("Availability", percent(availability), availability === null ? "not measured" : "of shift time"),
    headline("Metered kWh", measured_kwh || "–", measured_kwh ? `planned ${figure(planned_kwh)}` : "not measured"),
    headline(
      "Cost",
      view.cost,
      `${view.plan.costUnit && `${view.plan.costUnit}, `}planned ${figure(view.published.cost)}`,
    ),
    headline("Saved by repairs", view.saved, "against waiting"),
  ];
}

/** @param {Element} tile @param {Press} press @param {any} any @param {boolean} hasItems */
function showTile(tile, press, { kind, word, note, slot, current, silent }, hasItems) {
  fill(tile, { href: `press?id=${encodeURIComponent(press.id)}`, "data-state": kind, title: press.id }, []);
  update(
    tile,
    html("p", {}, html("b", {}, press.id), html("span", { class: "word" }, word)),
    html("p", {}, html("span", {}, slot?.job.id ?? "–"), slot?.job.late > 0 && html("span", { class: "late" }, "late")),
    hasItems && html("p", {}, html("span", {}, slot?.job.item ?? "–")),
    html("p", { class: "muted" }, html("span", {}, silent ? "no signal" : note)),
    html("p", {}, html("span", {}, current ? amount(current) : "–")),
    html(
      "p",
      { class: "muted" },
      html("span", {}, current ? BASES[/** @type {Basis} */ (current.basis)] : " "),
      current?.pace && deviation(current.pace),
    ),
    progress(current),
  );
}

/** @param {Incident} incident @param {View} view @param {Map<number, boolean>} expanded */
function incidentItem(incident, { plan, now }, expanded) {
  const {
    number,
    open,
    tool,
    machine,
    reason,
    planned,
    estimated,
    since,
    until,
    moves,
    moved,
    saved,
    rise,
    undo,
    undone,
  } = incident;
  /** @param {number} time */
  const at = time => plan.clock.near(time, now);
  const what = tool ? `Mould ${tool} out` : `${machine} ${planned ? "in maintenance" : "down"}`;
  const outcome = () => [
    moved ? counted(moved, "move") : "Nothing moved",
    saved > 0 && " · ",
    saved > 0 && html("b", { class: "saved" }, `saved ${figure(saved)}`),
    html("span", { class: "muted" }, ` · cost ${rise ? signed(rise) : "unchanged"}`),
  ];
  return html(
    "li",
    { class: open ? "open" : "" },
    html(
      "p",
      { class: "head" },
      html("b", { class: "id" }, what, reason && `: ${reason}`),
      html("span", {}, open ? "open" : duration(until - since)),
    ),
    html(
      "p",
      { class: "muted" },
      open
        ? `since ${at(since)}, back ${estimated ? "about " : ""}${at(until)}`
        : `${at(since)} – ${plan.clock.near(until, since)}`,
    ),
    moves &&
      (moved
        ? html(
            "details",
            { "data-number": number, ...((expanded.get(number) ?? open) && { open: "" }) },
            html("summary", {}, outcome()),
            moveList(moves, moved),
          )
        : html("p", {}, outcome())),
    undone && html("p", { class: "muted" }, "Its moves are undone."),
    undo && isPlanner() && html("button", { "data-undo": undo }, "Undo its moves"),
  );
}

/** @param {View} view */
function showIncidents(view) {
  const expanded = new Map([...document.querySelectorAll("details")].map(each => [+each.dataset.number, each.open]));
  const items = view.incidents.map(incident => incidentItem(incident, view, expanded));
  update($("#incidents"), items.length ? items : html("li", { class: "empty" }, "None so far."));
}

/**
 * The chart stands still under a planner's hand, and catches up at the first poll after that.
 * @param {View} view
 */
function showChart(view) {
  mover.enabled = isPlanner();
  document.body.classList.toggle("planning", isPlanner());
  for (const id of ["#tools", "#moving", "#planner-hint"]) $(id).hidden = !isPlanner();
  $("#hint").hidden = isPlanner();
  if (mover.isBusy) return;
  mover.view = view;
  if (gantt.plan !== view.plan) gantt.show(view.plan);
  gantt.tick(view.now);
}

/** @param {View} view */
function show(view) {
  commander.show(view);
  const { plan, violations } = view;
  const states = plan.presses.map(press => stateOf(press, view));
  const tiles = $("#presses");
  if (tiles.children.length !== states.length)
    tiles.replaceChildren(...states.map(() => html("a", { class: "press" })));
  const hasItems = plan.jobs.some(job => job.item);
  for (const press of plan.presses) showTile(tiles.children[press.lane], press, states[press.lane], hasItems);
  update($(".figures"), headlines(view, states));
  update($("#published"), `Live board · plan in force since ${plan.clock.full(view.published.at)}`);
  $("#violations").hidden = !violations.length;
  update(
    $("#violations"),
    html("h2", {}, "Deadlines or pinned starts that cannot be kept"),
    violations.flatMap(job => [jobButton(job), " "]),
  );
  showIncidents(view);
  showProduction(view);
  showChanges(view);
  showChart(view);
}

const gantt = ganttWithStrips();
const refresh = watch(answer => show(viewOf(answer)), { changes: "1" });
const commander = new Commander(refresh);
const panel = new JobPanel($("#panel"), commander, job => openRushOrder(commander, job));
const mover = new JobMover(gantt, commander, panel);
$("#tools [name=rush]").onclick = () => commander.view && openRushOrder(commander);
$("#tools [name=replan]").onclick = ({ detail }) => commander.view && detail < 2 && commander.replan();
$("#changes input").onchange = () => showChanges(commander.view);

/** @param {string} id */
function openJob(id) {
  mover.selectedId = id;
  panel.open(id);
}

// Enter on a search that has found one job opens its panel.
gantt.search.addEventListener("keydown", event => {
  const jobs = new Set(gantt.found.map(slot => slot.job.id));
  if (event.key === "Enter" && isPlanner() && jobs.size === 1) openJob([...jobs][0]);
});

// The second click of a double click is dropped, since another order may have taken the first one's row by then.
document.addEventListener("click", event => {
  if (!isPlanner() || event.detail > 1) return;
  const target = targetOf(event);
  const { undo, settle } = target.dataset;
  const view = commander.view;
  const settled = settle && view.plan.jobs.find(job => job.id === settle);
  if (target.matches("button.job")) openJob(target.textContent);
  else if (undo) commander.undo(undo);
  else if (settled) commander.send(withId({ job: settle, done: 1, expect: jobState(view, settled) }));
});
