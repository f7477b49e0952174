// The tooltip of the charts.

import { $, html } from "./dom.js";
import { clamp } from "./format.js";
/** @import { Fact, Point } from "./types.js" */

/**
 * Show a heading and [name, value] pairs beside the pointer. With no heading it is hidden.
 * @param {Point} event @param {string} [heading] @param {Fact[]} [facts]
 */
export function showTip(event, heading, facts) {
  const tip = $(".tip");
  tip.hidden = !heading;
  if (!heading) return;
  const pairs = facts
    .filter(([, value]) => value)
    .flatMap(([name, value]) => [html("dt", {}, name), html("dd", { class: "id" }, value)]);
  tip.replaceChildren(html("strong", { class: "id" }, heading), html("dl", {}, pairs));
  tip.style.left = tip.style.top = "0";
  const { offsetWidth: width, offsetHeight: height } = tip;
  const below = event.clientY + 18;
  tip.style.left = `${clamp(event.clientX + 14, 4, innerWidth - width - 20)}px`;
  tip.style.top = `${below + height < innerHeight ? below : Math.max(4, event.clientY - height - 12)}px`;
}
