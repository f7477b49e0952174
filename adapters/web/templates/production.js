// The hall page's sections on production: breaches, warnings, unconfirmed orders, each press's totals, the standards.

const unconfirmedCount = ({ production }) => production.presses.reduce((sum, press) => sum + press.unconfirmed_count, 0);
const more = (total, shown) => total > shown && html("p", { class: "muted" }, `and ${parts(total - shown)} more`);

// The first `texts` columns hold words, and the others numbers.
function table(heads, texts, rows) {
  const line = (tag, cells) => html("tr", {}, cells.map((cell, at) => html(tag, { class: at < texts ? "id" : "number" }, cell)));
  return html("table", {}, html("thead", {}, line("th", heads)), html("tbody", {}, rows.map(cells => line("td", cells))));
}

// Fill a section, or hide it if it has nothing to show.
function showSection(id, isShown, ...content) {
  $(id).hidden = !isShown;
  update($(`${id} .scroll`), ...content);
}

function showWarnings({ warnings, warning_count }) {
  const line = ({ job, cause }) => html("p", { class: "id" }, html("b", {}, job), `: ${cause}`);
  showSection("#warnings", warnings.length, warnings.map(line), more(warning_count, warnings.length));
}

function showBreaches({ plan, breaches }) {
  const line = ({ job, cause }) => html("p", { class: "id" }, jobButton(job), `: ${plan.clock.within(cause)}`);
  showSection("#breaches", breaches.length, breaches.map(line));
}

function showServices({ plan, now }) {
  const row = ({ tool, job, machine, start, cycles, every }) =>
    [tool, jobButton(job), machine, start > now ? plan.clock.near(start, now) : "under way", parts(cycles), parts(every)];
  showSection("#services", plan.services.length,
    table(["Mould", "In job", "Press", "Job starts", "Cycles by its end", "Interval"], 4, plan.services.map(row)));
}

function showUnconfirmed(view) {
  const { plan, now, production } = view;
  const orders = plan.presses.flatMap(press => production.presses[press.lane].unconfirmed.map(order => ({ ...order, press })));
  const row = ({ job, press, item, basis, ended, quantity }) =>
    [jobButton(job), press.id, item, BASES[basis], quantity && parts(quantity), plan.clock.near(ended, now),
      ...(isPlanner() ? [html("button", { "data-settle": job, "aria-label": `${job} is complete` }, "Complete")] : [])];
  const rows = orders.sort((one, other) => one.ended - other.ended).map(row);
  showSection("#unconfirmed", rows.length,
    table(["Job", "Press", "Item", "Basis", "Ordered", "Ended", ...(isPlanner() ? [""] : [])], 4, rows), more(unconfirmedCount(view), rows.length));
}

function showTotals({ plan, production }) {
  const measured = plan.presses.map(press => ({ id: press.id, ...production.presses[press.lane] }))
    .filter(press => press.availability !== null || press.adherence !== null || press.measured_kwh);
  const row = ({ id, availability, adherence, measured_kwh, planned_kwh }) =>
    [id, percent(availability), percent(adherence), ...[measured_kwh, planned_kwh].map(kwh => (measured_kwh ? figure(kwh) : "–"))];
  showSection("#totals", measured.length, table(["Press", "Availability", "Adherence", "Metered kWh", "Planned kWh"], 1, measured.map(row)));
}

function showStandards({ production: { cycles, setups } }) {
  const row = (length, words) => ({ name, samples, standard_seconds, seconds, ratio }) =>
    [name, samples, length(standard_seconds), length(seconds), deviation(ratio, words)];
  const heads = ["Samples", "Standard", "Real", "Difference"];
  showSection("#cycles", cycles.length, table(["Mould", ...heads], 1, cycles.map(row(seconds => `${figure(seconds)} s`))));
  showSection("#setups", setups.length, table(["Kind", ...heads], 1, setups.map(row(seconds => `${figure(seconds / 60)} min`, ["longer", "shorter"]))));
}

function showProduction(view) {
  for (const show of [showBreaches, showServices, showWarnings, showUnconfirmed, showTotals, showStandards]) show(view);
}
