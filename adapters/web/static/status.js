// The words for a press's status and a job's progress, which the hall's page and a press's page share.

import { html } from "./dom.js";
import { _, locale } from "./gettext.js";

/** @import { Activity, Attention, Basis, JobProgress, PressStatus } from "./types.js" */

const OFF_STANDARD = 0.05; // from which a time is marked as wrong

/** @type {Record<Activity, string>} */
export const ACTIVITIES = {
  running: _("Running"),
  setup: _("Setup"),
  idle: _("Idle"),
  waiting: _("Waiting"),
  down: _("Down"),
  maintenance: _("Maintenance"),
  mould_out: _("Mould out"),
  closed: _("Closed"),
};

/** @type {Record<Basis, string>} */
export const BASES = { assumed: _("assumed"), state: _("by run time"), counted: _("counted"), reported: _("reported") };

/** @param {number} number */
export const localNumber = number => number.toLocaleString(locale, { maximumFractionDigits: 0 });

/** @param {number} ratio */
export const localPercent = ratio => ratio.toLocaleString(locale, { style: "percent" });

/**
 * What is expected of a press next.
 * @param {PressStatus} status @param {(time: number) => string} format
 */
export function outlookOf({ outlook, at }, format) {
  const time = at && format(at);
  return {
    back: _("back {time}", { time }),
    back_about: _("back about {time}", { time }),
    opens: _("opens {time}", { time }),
    ready: _("ready {time}", { time }),
    ends: _("ends {time}", { time }),
    setup_at: _("setup {time}", { time }),
    starts: _("starts {time}", { time }),
    nothing_planned: _("nothing planned"),
    planned_to_run: _("planned to run"),
    setup_due: _("setup is due"),
    taking_longer: _("taking longer"),
    start_not_seen: _("start not seen"),
  }[outlook];
}

/** @param {JobProgress} progress */
export const progressBar = progress =>
  html("div", { class: "progress" }, html("i", { style: `width: ${Math.round(100 * (progress?.done ?? 0))}%` }));

/**
 * Made against ordered, or with no quantity the share that is done. An estimate has a tilde.
 * @param {JobProgress} progress
 */
export function amountOf({ made, quantity, done, is_estimate }) {
  return (is_estimate ? "~" : "") + (quantity ? `${localNumber(made)} / ${localNumber(quantity)}` : localPercent(done));
}

/**
 * Where an amount comes from. What the clock has added to a count is no count.
 * @param {JobProgress} progress
 */
export function basisOf({ basis, is_estimate, counted, done }) {
  if (is_estimate && counted) return _("{parts} counted", { parts: localNumber(counted) });
  if (!done && basis === "reported") return "";
  return BASES[is_estimate && basis !== "assumed" ? "state" : basis];
}

/**
 * A real time over its standard, in words.
 * @param {number} ratio
 */
export function deviation(ratio, [over, under] = [_("{percent} slow"), _("{percent} fast")]) {
  const off = Math.abs(ratio - 1);
  const text = off < 0.005 ? _("on standard") : (ratio > 1 ? over : under).replace("{percent}", localPercent(off));
  return html("span", { class: off >= OFF_STANDARD ? "late" : "" }, text);
}

/**
 * What is odd about a press's counts, a sentence for each.
 * @param {Attention} attention
 */
export function countWarnings({ counter_stuck, unassigned, surplus }) {
  return [
    counter_stuck && _("The counter stands still though the press runs, so its amounts are estimates."),
    unassigned > 0 && _("Counted while no order was in the press: {parts}.", { parts: localNumber(unassigned) }),
    ...surplus.map(([job, parts]) => _("{job} has {parts} more than ordered.", { job, parts: localNumber(parts) })),
  ].filter(Boolean);
}
