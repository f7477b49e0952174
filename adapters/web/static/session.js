// Requests to the daemon, and who is logged in.

import { $, button, html, update } from "./dom.js";
import { _ } from "./gettext.js";

/** @import { Command, Session } from "./types.js" */

const REQUEST_TIMEOUT_MS = 20000;
const SESSION_RETRY_MS = 3000;
const ANSWER_MS = 30000;

/** @type {Session} */
export const session = { user: null, role: null, machines: [], csrf: null, login: false };
let answerTimer = 0;

export const isPlanner = () => session.role === "planner";
export const loginLink = () => `login?next=${encodeURIComponent(location.pathname + location.search)}`;

/** A request that has failed. `reason` is the daemon's fixed word, where it has given one. */
export class Refusal extends Error {
  /** @param {string} cause @param {string} [reason] @param {number} [status] */
  constructor(cause, reason, status) {
    super(cause);
    this.reason = reason;
    this.status = status;
  }

  /** Whether nothing says what became of the request, so that a command may have been carried out. */
  get isUncertain() {
    return !(this.status >= 400 && this.status < 500);
  }
}

/**
 * The JSON of an answer. Throws a Refusal.
 * @param {string} path @param {RequestInit} options
 */
export async function request(path, options = {}, timeoutMs = REQUEST_TIMEOUT_MS) {
  const abort = new AbortController(); // AbortSignal.timeout came with Safari 16
  const timer = setTimeout(() => abort.abort(), timeoutMs);
  /** @type {Response | void} */
  const response = await fetch(path, { ...options, signal: abort.signal }).catch(console.warn);
  const answer = response && (await response.json().catch(console.warn));
  clearTimeout(timer);
  if (!response) throw new Refusal(_("The daemon does not answer."), abort.signal.aborted ? "timeout" : undefined);
  if (response.ok && answer) return answer;
  const { status } = response;
  if ([401, 403].includes(status) && path !== "session") await loadSession();
  if (status === 401) throw new Refusal(_("You are logged out. Log in, and try again."), "no_login", status);
  throw new Refusal(
    answer?.cause ?? _("The daemon has answered with status {status}.", { status }),
    answer?.reason,
    status,
  );
}

/** @param {string} path @param {Record<string, string>} query */
export const getJson = (path, query) => request(`${path}?${new URLSearchParams(query)}`);

/** @param {string} path @param {object} body @param {number} [timeoutMs] */
export function post(path, body, timeoutMs) {
  const headers = { "Content-Type": "application/json", "X-CSRFToken": session.csrf };
  return request(path, { method: "POST", headers, body: JSON.stringify(body) }, timeoutMs);
}

/**
 * The command with an id, so that the daemon carries it out only once however often it is sent.
 * @param {Command} command @returns {Command}
 */
export function withId(command) {
  const random = [...crypto.getRandomValues(new Uint32Array(2))].map(number => number.toString(36)).join("");
  return { id: `${Object.keys(command)[0]}-${random}`, ...command };
}

/** Ask who is logged in, until the daemon says, and show that in the page's corner. */
export async function loadSession() {
  try {
    Object.assign(session, await request("session"));
  } catch (refusal) {
    if (!refusal.status || refusal.status >= 500) setTimeout(loadSession, SESSION_RETRY_MS);
  }
  $("#account").hidden = !session.login;
  update(
    $("#account"),
    session.user
      ? [html("span", { class: "id" }, session.user), button(_("Log out"), logOut)]
      : session.login && html("a", { href: loginLink() }, _("Log in")),
  );
}

async function logOut() {
  try {
    await post("logout", {});
    location.reload();
  } catch (refusal) {
    showAnswer(`${_("You may still be logged in. Try again.")} ${refusal.message}`, { refused: true });
  }
}

/**
 * A line at the foot of the page. It goes after a while, unless it is a refusal or is to `stay`.
 * @param {string} text @param {{refused?: boolean, stay?: boolean, actions?: HTMLElement[]}} options
 */
export function showAnswer(text, { refused = false, stay = refused, actions = [] } = {}) {
  const answer = $("#answer");
  const hide = () => {
    answer.hidden = true;
  };
  answer.hidden = false;
  answer.className = refused ? "refused" : "";
  answer.replaceChildren(
    html("p", { class: "id" }, refused && html("b", {}, _("Not done."), " "), text),
    ...actions,
    button(_("Close"), hide),
  );
  clearTimeout(answerTimer);
  if (!stay) answerTimer = setTimeout(hide, ANSWER_MS);
}
