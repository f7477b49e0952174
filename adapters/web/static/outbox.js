// The taps of this tablet. Each is stored with its time before it is sent, and is sent with the same id until the
// daemon has answered, so neither a lost answer nor a reload can lose it or make it count twice.

import { _ } from "./gettext.js";
import { isPlanner, post, session, withId } from "./session.js";

/** @import { Refusal } from "./session.js" */
/** @import { Command, Tap } from "./types.js" */

const STORAGE_KEY = "greenshift-taps";
const MAX_DONE = 50; // that can still be taken back, on all presses together
const UNDO_MS = 72 * 3600 * 1000;
const SEND_TIMEOUT_MS = 4000;

/** @param {string} machine */
export const mayOperate = machine => isPlanner() || (session.role === "operator" && session.machines.includes(machine));

/** @param {Tap} tap */
export const isPending = tap => tap.status === "waiting" || tap.status === "unsure";

/** Sends taps in the order in which they were made. All tabs of a browser share them. */
export class Outbox {
  isSending = false;
  /** @type {string} */ inFlight = null;

  /** @param {() => void} onChange @param {() => Promise<void>} refresh polls at once */
  constructor(onChange, refresh) {
    this.onChange = onChange;
    this.refresh = refresh;
    addEventListener("storage", onChange);
  }

  /** @returns {Tap[]} */
  get taps() {
    return JSON.parse(localStorage.getItem(STORAGE_KEY) ?? "[]");
  }

  set taps(taps) {
    const done = taps.filter(tap => tap.status === "done" && tap.madeAt > Date.now() - UNDO_MS).slice(-MAX_DONE);
    localStorage.setItem(STORAGE_KEY, JSON.stringify(taps.filter(tap => tap.status !== "done" || done.includes(tap))));
    this.onChange();
  }

  /** @param {string} machine @param {Command} command @param {string} words @param {number} time by the plant's clock */
  add(machine, command, words, time) {
    this.taps = [
      ...this.taps,
      { machine, command: withId(command), words, time, user: session.user, madeAt: Date.now(), status: "waiting" },
    ];
  }

  /** @param {string} id @param {Partial<Tap>} changes */
  change(id, changes) {
    this.taps = this.taps.map(tap => (tap.command.id === id ? { ...tap, ...changes } : tap));
  }

  /**
   * Forget a tap, and any undo of it.
   * @param {string} id
   */
  remove(id) {
    this.taps = this.taps.filter(({ command }) => command.id !== id && command.undo !== id);
  }

  /**
   * Stop showing a refusal. That of an undo takes its tap along, so that the one before can be reached.
   * @param {string} id
   */
  dismiss(id) {
    this.remove(this.taps.find(tap => tap.command.id === id)?.command.undo ?? id);
  }

  /**
   * This user's last tap on a press that still stands.
   * @param {string} machine
   */
  last(machine) {
    return this.standing(machine).findLast(tap => tap.user === session.user);
  }

  /**
   * A press's taps that are neither refused nor taken back.
   * @param {string} machine
   */
  standing(machine) {
    const taps = this.taps.filter(tap => tap.machine === machine);
    const undone = new Set(taps.map(tap => tap.command.undo));
    return taps.filter(({ status, command }) => status !== "refused" && !command.undo && !undone.has(command.id));
  }

  /**
   * A tap that has never been sent needs no undo.
   * @param {Tap} tap @param {number} time
   */
  takeBack({ machine, command, words, status }, time) {
    if (status === "waiting") this.remove(command.id);
    else this.add(machine, { undo: command.id }, _("Take back: {tap}", { tap: words }), time);
  }

  /** Send what is pending, up to the first tap that gets no answer. */
  async flush() {
    if (this.isSending) return;
    this.isSending = true;
    try {
      for (;;) {
        const tap = this.taps.find(tap => isPending(tap) && mayOperate(tap.machine));
        if (!tap || !(await this.send(tap))) return;
      }
    } finally {
      this.isSending = false;
    }
  }

  /**
   * Returns whether the daemon has decided. The page shows the outcome before the tap stops being pending.
   * @param {Tap} tap
   */
  async send({ command, status }) {
    this.inFlight = status === "waiting" ? command.id : null;
    this.change(command.id, { status: "unsure" });
    /** @type {Refusal} */
    let refusal = null;
    try {
      await post("commands", command, SEND_TIMEOUT_MS);
    } catch (error) {
      refusal = error;
    }
    const needsLogin = ["no_login", "csrf"].includes(refusal?.reason);
    if (!refusal) await this.refresh();
    this.inFlight = null;
    if (refusal?.isUncertain || needsLogin) {
      this.change(command.id, { status: needsLogin ? status : "unsure" });
      return false;
    }
    if (refusal) this.taps = this.taps.filter(tap => tap.command.undo !== command.id);
    if (refusal) this.change(command.id, { status: "refused", reason: refusal.reason, cause: refusal.message });
    else if (command.undo) this.remove(command.undo);
    else this.change(command.id, { status: "done" });
    return true;
  }
}
