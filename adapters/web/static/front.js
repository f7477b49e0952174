// The page of a Pareto front: a plan is chosen in the chart or in the table, and saved.

import { $, embedded, html } from "./dom.js";

/** @type {object[]} */
const plans = embedded("plans");
const points = document.querySelectorAll(".point");
const rows = document.querySelectorAll("tbody tr");

/** @param {number} at */
function choose(at) {
  for (const each of document.querySelectorAll(".chosen")) each.classList.remove("chosen");
  for (const each of [points[at], rows[at]]) each.classList.add("chosen");
  rows[at].scrollIntoView({ block: "nearest" });
}

/** @param {number} at */
function save(at) {
  const href = URL.createObjectURL(new Blob([JSON.stringify(plans[at], null, 1)], { type: "application/json" }));
  html("a", { href, download: `plan-${at + 1}.json` }).click();
}

rows.forEach((row, at) => {
  for (const each of [row, points[at]]) each.addEventListener("click", () => choose(at));
  $("button", row).onclick = () => save(at);
});
