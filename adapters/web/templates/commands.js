// What the board's pages share for commands: who is logged in, sending a command, and showing its answer.

const COMMAND_TIMEOUT_MS = 20000;
const SESSION_RETRY_MS = 3000;
const ANSWER_MS = 30000;
let session = { user: null, role: null, machines: [], csrf: null, login: false };
let answerTimer = null;

const loginLink = () => `login?next=${encodeURIComponent(location.pathname + location.search)}`;
const button = (words, onclick, attributes = {}) => Object.assign(html("button", { type: "button", ...attributes }, words), { onclick });
const field = (name, input) => html("label", { class: "field" }, html("span", {}, name), input);

// An element that calls `action` in place of sending its form anywhere.
function form(action, ...children) {
  const element = html("form", {}, ...children);
  element.onsubmit = event => { event.preventDefault(); action(event.submitter); };
  return element;
}

// The daemon's refusal of a request. `reason` is its fixed word, where it has given one.
class Refusal extends Error {
  constructor(cause, reason) {
    super(cause);
    this.reason = reason;
  }
}

// The JSON of an answer. Throws a Refusal.
async function request(path, options = {}) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(COMMAND_TIMEOUT_MS) }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) return answer;
  if (!response) throw new Refusal("The daemon does not answer. See what the board shows before you try again.");
  if ([401, 403].includes(response.status)) await loadSession();
  if (response.status === 401) throw new Refusal("You are logged out. Log in, and try again.");
  throw new Refusal(answer?.cause ?? `The daemon has answered with status ${response.status}.`, answer?.reason);
}

const getJson = (path, query) => request(`${path}?${new URLSearchParams(query)}`);
const post = (path, body) =>
  request(path, { method: "POST", headers: { "Content-Type": "application/json", "X-CSRFToken": session.csrf }, body: JSON.stringify(body) });

// The command with an id, so that the daemon carries it out only once however often it is sent.
function withId(command) {
  const random = crypto.getRandomValues(new Uint32Array(1))[0].toString(36);
  return { id: `${Object.keys(command)[0]}-${random}`, ...command };
}

async function loadSession() {
  try {
    const response = await fetch("session", { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.ok) session = await response.json();
    else if (response.status >= 500) throw new Error(`status ${response.status}`);
  } catch (error) {
    console.warn(error);
    setTimeout(loadSession, SESSION_RETRY_MS);
  }
  $("#account").hidden = !session.login;
  $("#account").replaceChildren(...(session.user
    ? [html("span", { class: "id" }, session.user), button("Log out", logOut)]
    : session.login ? [html("a", { href: loginLink() }, "Log in")] : []));
}

async function logOut() {
  await fetch("logout", { method: "POST", headers: { "X-CSRFToken": session.csrf }, redirect: "manual" }).catch(console.warn);
  location.reload();
}

// A line at the foot of the page. It goes after a while, unless it is a refusal or is to `stay`.
function showAnswer(text, { refused = false, stay = refused, actions = [] } = {}) {
  const answer = $("#answer");
  const hide = () => { answer.hidden = true; };
  answer.hidden = false;
  answer.className = refused ? "refused" : "";
  answer.replaceChildren(html("p", { class: "id" }, refused && html("b", {}, "Not done. "), text), ...actions, button("Close", hide));
  clearTimeout(answerTimer);
  if (!stay) answerTimer = setTimeout(hide, ANSWER_MS);
}

// What a view shows of a job, as a command's `expect`.
function jobState({ plan, now, production, lists, ends_on, last_commands }, job) {
  const press = plan.presses[ends_on[plan.jobs.indexOf(job)]];
  const slots = plan.slots.filter(slot => slot.job === job && slot.end > now);
  const state = { machine: press?.id ?? null, command: new Map(last_commands).get(job.id) ?? null };
  const figures = press && production.presses[press.lane];
  if (figures?.state && figures.open_job === job.id) return { ...state, begun: true, finished: false };
  // A tracked press shows by itself when it begins its next job, so the plan's time for that means nothing.
  if (figures?.state && lists[press.lane].entries[0]?.id === job.id) return { ...state, finished: false };
  return { ...state, begun: slots.some(slot => slot.setup_start < now), finished: job.end <= now };
}

// An input for how far a job is: in good parts, or in percent where it has no quantity.
function amountInput(job, done) {
  const input = html("input", { type: "number", inputmode: "numeric", min: 0, step: "any", required: "", ...(!job.quantity && { max: 100 }) });
  input.value = Math.floor(done * (job.quantity ?? 100) + 1e-3);
  input.onfocus = () => input.select();
  return {
    input,
    field: field(job.quantity ? `Good parts made so far, of ${parts(job.quantity)}` : "Percent done so far", input),
    amount: () => (job.quantity ? { made: input.valueAsNumber } : { done: input.valueAsNumber / 100 }),
  };
}

// Show a modal dialog, which leaves the page when it is closed.
function openDialog(heading, ...children) {
  const dialog = html("dialog", { "aria-label": heading }, html("h2", { class: "id" }, heading), ...children);
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

loadSession();
