// The form for a rush order, which is made like a job that the plan has, in another quantity.

import { button, field, form, html, openDialog } from "./dom.js";
import { HOUR } from "./format.js";
import { timeInput } from "./panel.js";
import { getJson } from "./session.js";

/** @import { Commander } from "./preview.js" */
/** @import { Job } from "./types.js" */

const MAX_SUGGESTIONS = 500;

/** @param {Commander} commander @param {Job} [model] */
export function openRushOrder(commander, model) {
  const { plan, now } = commander.view;
  /** @param {string} text */
  const find = text => plan.jobs.find(job => job.id === text) ?? plan.jobs.findLast(job => job.item === text);
  const names = [...new Set([...plan.jobs.map(job => job.item), ...plan.jobs.map(job => job.id)])].filter(Boolean);
  const suggestions = html(
    "datalist",
    { id: "rush-models" },
    names.slice(0, MAX_SUGGESTIONS).map(value => html("option", { value })),
  );
  const like = html("input", { list: suggestions.id, required: "", autocomplete: "off", value: model?.id ?? "" });
  const name = html("input", { required: "", maxlength: 256 });
  const size = html("input", { type: "number", min: 0.001, step: "any", required: "" });
  const sizeField = field("Quantity", size);
  const due = timeInput(plan.clock, Math.ceil(now / HOUR + 24) * HOUR);
  const weight = html("input", {
    type: "number",
    min: 0,
    step: "any",
    required: "",
    value: plan.jobs.reduce((most, job) => Math.max(most, job.weight), 1),
  });
  const problem = html("p", { class: "refusal id", role: "alert" });

  /** A default gives way to what has been typed. */
  const takeDefaults = () => {
    const job = find(like.value);
    like.setCustomValidity(job ? "" : "The plan has no such job or item.");
    if (!job) return;
    let id = `${job.id}-rush`;
    while (plan.jobs.some(other => other.id === id)) id += "+";
    name.defaultValue = id;
    size.defaultValue = String(job.quantity ?? 100);
    sizeField.firstChild.textContent = job.quantity ? "Quantity" : `Size, in percent of ${job.id}`;
  };
  like.oninput = takeDefaults;
  takeDefaults();

  async function check() {
    const job = find(like.value);
    problem.textContent = "";
    const keys = await getJson("repeat.json", {
      id: job.id,
      scale: String(size.valueAsNumber / (job.quantity ?? 100)),
    }).catch(refusal => {
      problem.textContent = refusal.message;
    });
    if (!keys) return;
    const add = { ...keys, id: name.value.trim(), due: due.value, weight: weight.valueAsNumber };
    if ((await commander.propose(`Rush order ${add.id}`, { add }, "Accept")) === "done") dialog.close();
  }

  const dialog = openDialog(
    "Rush order",
    form(
      check,
      html(
        "div",
        { class: "fields" },
        field("Like the job or item", like),
        field("Order id", name),
        sizeField,
        field("Due", due),
        field("Weight of its lateness", weight),
      ),
      suggestions,
      problem,
      html(
        "div",
        { class: "buttons" },
        button("Cancel", () => dialog.close()),
        html("button", { class: "primary" }, "Check the date"),
      ),
    ),
  );
}
