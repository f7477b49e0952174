// @ts-nocheck
// The states of presses and jobs.

import { $ } from "./dom.js";
import { madeWith, readPlan } from "./plan.js";

/** A press's published list. Only on a press that is not tracked does a job leave it because its time is over. */
function listOf(press, { plan, now, lists, production }) {
  const { entries, length } = lists[press.lane];
  const isTracked = production.presses[press.lane].state !== null;
  const slots = entries
    .filter(entry => isTracked || entry.end > now)
    .map(entry => {
      const job = plan.jobs[entry.index] ?? { id: entry.id };
      return { ...entry, job, ...madeWith(job, entry.mode) };
    });
  return { slots, unsent: length - entries.length };
}

/** What a press is doing now: a kind for styles, a word, its job, the jobs after that, and what happens next. */
export function stateOf(press, view) {
  const { plan, now, incidents, said } = view;
  const {
    slots: [slot, ...queue],
    unsent,
  } = listOf(press, view);
  const figures = view.production.presses[press.lane];
  const current = slot && figures.current?.job === slot.id ? figures.current : null;
  const at = time => plan.clock.near(time, now);
  const incident = incidents.find(each => each.open && !each.tool && each.machine === press.id);
  const stop = press.stops.find(stop => stop.since <= now && now < stop.until);
  const closed = press.closed.find(([since, until]) => since <= now && now < until);
  const reported = said.get(press.id);
  const state = (kind, word, note) => ({
    kind,
    word,
    note,
    slot,
    queue,
    unsent,
    figures,
    current,
    incident,
    reason: incident?.reason,
    silent: reported === "offline",
  });
  const back = incident && `back ${incident.estimated ? "about " : ""}${at(incident.until)}`;
  if (incident) return incident.planned ? state("maintenance", "Maintenance", back) : state("down", "Down", back);
  if (stop) return state("down", stop.tool ? "Mould out" : "Down", `back ${at(stop.until)}`);
  if (closed) return state("closed", "Closed", `opens ${at(closed[1])}`);
  if (!slot)
    return reported === "setup" ? state("setup", "Setup", "nothing planned") : state("idle", "Idle", "nothing planned");

  const hasBegun = figures.state ? current?.begun : slot.start <= now;
  const isSetupTime = slot.setup_start <= now && now < slot.setup_end;
  const expected = (verb, time) => (time > now ? `${verb} ${at(time)}` : "taking longer");
  if (reported === "setup")
    return state("setup", "Setup", hasBegun ? "planned to run" : expected("ready", slot.setup_end));
  if (reported === "idle" || figures.state === "down") {
    if (hasBegun || slot.start <= now) return state("idle", "Idle", "planned to run");
    if (isSetupTime) return state("idle", "Idle", "setup is due");
  } else if (hasBegun) return state("running", "Running", expected("ends", slot.end));
  else if (isSetupTime) return state("setup", "Setup", `ready ${at(slot.setup_end)}`);
  if (slot.start <= now) return state("idle", "Waiting", "start not seen");
  return state(
    "idle",
    "Waiting",
    now < slot.setup_start && slot.setup_start < slot.setup_end
      ? `setup ${at(slot.setup_start)}`
      : `starts ${at(slot.start)}`,
  );
}

/** What a view shows of a job, as a command's `expect`. */
export function jobState({ plan, now, production, lists, ends_on, last_commands }, job) {
  const press = plan.presses[ends_on[plan.jobs.indexOf(job)]];
  const slots = plan.slots.filter(slot => slot.job === job && slot.end > now);
  const state = { machine: press?.id ?? null, command: new Map(last_commands).get(job.id) ?? null };
  const figures = press && production.presses[press.lane];
  if (figures?.state && figures.open_job === job.id) return { ...state, begun: true, finished: false };
  // A tracked press shows by itself when it begins its next job, so the plan's time for that means nothing.
  if (figures?.state && lists[press.lane].entries[0]?.id === job.id) return { ...state, finished: false };
  return { ...state, begun: slots.some(slot => slot.setup_start < now), finished: job.end <= now };
}

let plan = null;
let chart = null;

export function viewOf({ view, production, changes, now, said }) {
  if (chart !== view.chart) plan = readPlan(view.chart);
  chart = view.chart;
  $("#clock").textContent = plan.clock.full(now);
  return { ...view, plan, production, changes, now, said: new Map(said) };
}
