// What the board's pages share: polling the daemon, the warning when it is stale, and a press's state.

const POLL_MS = 700;  // so that a change is on every screen within a second
const TIMEOUT_MS = 4000;

// Calls `show` at each poll with the newest view. Its `plan` is the same object until the plan changes.
// Returns a function that polls at once, and resolves when the page shows the answer.
function watch(show, query = "") {
  let seenTag = "";
  let view = null;
  let production = null;
  let changes = [];
  let polled = Promise.resolve();
  let lastGoodAt = null;
  let failures = 0;

  function warn(cause) {
    const since = lastGoodAt && ` What you see is ${duration((Date.now() - lastGoodAt) / 1000)} old.`;
    document.body.classList.toggle("stale", Boolean(cause));
    $("#stale").hidden = !cause;
    $("#stale span").textContent = cause ? cause + (since ?? "") : "";
    $("#pulse").textContent = cause ? "Not live" : "Live";
    if (!cause) lastGoodAt = Date.now();
  }

  async function poll() {
    try {
      const response = await fetch(`board.json?seen=${seenTag}${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
      if (response.status === 401) return location.assign(loginLink());
      handle(await response.json());
      failures = 0;
    } catch (error) {
      console.warn(error);
      if (++failures > 1 || error.name === "TimeoutError") warn("The daemon does not answer.");
    }
  }

  const refresh = () => (polled = polled.then(poll));  // one at a time, so that no answer overtakes another

  async function keepPolling() {
    for (;;) await Promise.all([refresh(), new Promise(resolve => setTimeout(resolve, POLL_MS))]);
  }

  function handle(status) {
    if (status.view) view = { ...status.view, plan: readPlan(status.view.chart) };
    if (!status.tag) view = null;
    production = status.production ?? production;
    changes = status.changes ?? changes;
    $("#waiting").hidden = Boolean(view);
    $("main").hidden = !view;
    if (view) {
      $("#clock").textContent = view.plan.clock.full(status.now);
      show({ ...view, production, changes, now: status.now, said: new Map(status.said) });
    }
    seenTag = status.tag;
    warn(status.stalled ? "The daemon has stopped working." : !status.connected && "The daemon has lost its broker, and hears no press.");
  }

  keepPolling();
  return refresh;
}

// Replace an element's content only if it differs, so that focus, clicks and selections survive a poll.
function update(element, ...children) {
  const next = fill(element.cloneNode(), {}, children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

// A press's published list. Only on a press that is not tracked does a job leave it because its time is over.
function listOf(press, { plan, now, lists, production }) {
  const { entries, length } = lists[press.lane];
  const isTracked = production.presses[press.lane].state !== null;
  const slots = entries.filter(entry => isTracked || entry.end > now).map(entry => {
    const job = plan.jobs[entry.index] ?? { id: entry.id };
    return { ...entry, job, ...madeWith(job, entry.mode) };
  });
  return { slots, unsent: length - entries.length };
}

// What a press is doing now: a kind for styles, a word, its job, the jobs after that, and what happens next.
function stateOf(press, view) {
  const { plan, now, incidents, said } = view;
  const { slots: [slot, ...queue], unsent } = listOf(press, view);
  const figures = view.production.presses[press.lane];
  const current = slot && figures.current?.job === slot.id ? figures.current : null;
  const at = time => plan.clock.near(time, now);
  const incident = incidents.find(each => each.open && !each.tool && each.machine === press.id);
  const stop = press.stops.find(stop => stop.since <= now && now < stop.until);
  const closed = press.closed.find(([since, until]) => since <= now && now < until);
  const reported = said.get(press.id);
  const state = (kind, word, note) => ({ kind, word, note, slot, queue, unsent, figures, current, incident, reason: incident?.reason, silent: reported === "offline" });
  const back = incident && `back ${incident.estimated ? "about " : ""}${at(incident.until)}`;
  if (incident) return incident.planned ? state("maintenance", "Maintenance", back) : state("down", "Down", back);
  if (stop) return state("down", stop.tool ? "Mould out" : "Down", `back ${at(stop.until)}`);
  if (closed) return state("closed", "Closed", `opens ${at(closed[1])}`);
  if (!slot) return reported === "setup" ? state("setup", "Setup", "nothing planned") : state("idle", "Idle", "nothing planned");

  const hasBegun = figures.state ? current?.begun : slot.start <= now;
  const isSetupTime = slot.setup_start <= now && now < slot.setup_end;
  const expected = (verb, time) => (time > now ? `${verb} ${at(time)}` : "taking longer");
  if (reported === "setup") return state("setup", "Setup", hasBegun ? "planned to run" : expected("ready", slot.setup_end));
  if (reported === "idle" || figures.state === "down") {
    if (hasBegun || slot.start <= now) return state("idle", "Idle", "planned to run");
    if (isSetupTime) return state("idle", "Idle", "setup is due");
  } else if (hasBegun) return state("running", "Running", expected("ends", slot.end));
  else if (isSetupTime) return state("setup", "Setup", `ready ${at(slot.setup_end)}`);
  if (slot.start <= now) return state("idle", "Waiting", "start not seen");
  return state("idle", "Waiting", now < slot.setup_start && slot.setup_start < slot.setup_end ? `setup ${at(slot.setup_start)}` : `starts ${at(slot.start)}`);
}

const OFF_STANDARD = 0.05; // from which a time is marked as wrong
const BASES = { assumed: "assumed", state: "by run time", counted: "counted", reported: "reported" };

const percent = ratio => (ratio === null ? "–" : `${Math.round(100 * ratio)}%`);
const progress = current => html("div", { class: "progress" }, html("i", { style: `width: ${percent(current?.done ?? 0)}` }));

// Made against ordered, or with no quantity the share that is done. An estimate has a tilde.
function amount({ made, quantity, done, basis }) {
  const about = done > 0 && ["assumed", "state"].includes(basis) ? "~" : "";
  return about + (quantity ? `${parts(made)} / ${parts(quantity)}` : percent(done));
}

// A real time over its standard, in words.
function deviation(ratio, [over, under] = ["slow", "fast"]) {
  const off = Math.abs(ratio - 1);
  const text = off < 0.005 ? "on standard" : `${percent(off)} ${ratio > 1 ? over : under}`;
  return html("span", { class: off >= OFF_STANDARD ? "late" : "" }, text);
}
