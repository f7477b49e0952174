// @ts-nocheck
// The buttons of a press's page, with which its operator reports what a connected press would say by itself.

import { $, button, field, form, html, openDialog, update } from "./dom.js";
import { duration, parts } from "./format.js";
import { amountInput } from "./panel.js";
import { post, session, showAnswer, withId } from "./session.js";
import { jobState } from "./states.js";

const DOWN_REASONS = ["Machine fault", "Mould", "Material", "Quality", "No operator", "Maintenance"];
const PLANNED_REASON = "Maintenance";
const DOWN_MINUTES = [15, 30, 60, 120, 240, 480, 1440];
const MAX_TAPS = 10; // that can be taken back, one after the other
const TRIAL_SHARE = 0.02; // a run that has made less has hardly begun, and a setup is still its own
const STATE_BUTTONS = { setup: "Setup", running: "Running", idle: "Idle" };

export const pressId = new URLSearchParams(location.search).get("id") ?? "";
export const mayOperate = () =>
  session.role === "planner" || (session.role === "operator" && session.machines.includes(pressId));

/** `refresh` polls at once. A dialog acts on the job that the page showed when it was opened. */
export class OperatorControls {
  constructor(root, refresh) {
    Object.assign(this, { root, refresh, busy: false });
    const states = Object.entries(STATE_BUTTONS).map(([state, word]) =>
      button(word, () => (state === "setup" ? this.askSetup() : this.send({ state }, word)), { "data-state": state }),
    );
    this.jobButtons = [
      button("Parts made", () => this.askAmount()),
      button("Job finished", () => this.askFinished(this.job)),
    ];
    this.undoButton = button("", event => event.detail < 2 && this.takeBack(), { class: "undo id" });
    root.append(
      ...states,
      button("Down", () => this.askDown(), { "data-state": "down" }),
      ...this.jobButtons,
      this.undoButton,
    );
    $("#unconfirmed").onclick = ({ target }) => {
      const job = this.view.plan.jobs.find(job => job.id === target.dataset.settle);
      if (job) this.askFinished(job);
    };
  }

  // The reports that this user has made on this tablet, the newest last. They outlast a reload.
  get tapsKey() {
    return JSON.stringify(["taps", session.user, pressId]);
  }
  get taps() {
    return JSON.parse(sessionStorage.getItem(this.tapsKey) ?? "[]");
  }
  set taps(taps) {
    sessionStorage.setItem(this.tapsKey, JSON.stringify(taps.slice(-MAX_TAPS)));
  }

  show(view, state) {
    Object.assign(this, { view, state, job: state?.slot && view.plan.jobs[state.slot.index] });
    this.root.hidden = !state || !mayOperate();
    document.body.classList.toggle("operating", !this.root.hidden);
    if (!this.root.hidden) this.showButtons();
  }

  showButtons() {
    const last = this.taps.at(-1);
    const isDown = ["down", "maintenance"].includes(this.state.kind);
    for (const each of this.root.children) each.disabled = this.busy;
    for (const each of this.root.querySelectorAll("[data-state]")) {
      each.setAttribute("aria-pressed", each.dataset.state === (isDown ? "down" : this.state.figures.state));
    }
    for (const each of this.jobButtons) each.disabled ||= !this.job;
    this.undoButton.disabled ||= !last;
    update(this.undoButton, last ? `Take back: ${last.words}` : "Take back");
  }

  /** Send a command while no button can be pressed, and show the hall as it is after that. */
  async submit(command) {
    if (this.busy) return;
    this.busy = true;
    this.showButtons();
    try {
      await post("commands", command);
      $("#answer").hidden = true;
      return null;
    } catch (refusal) {
      showAnswer(this.view.plan.clock.within(refusal.message), { refused: true });
      return refusal;
    } finally {
      await this.refresh();
      this.busy = false;
    }
  }

  async send(report, words) {
    const command = withId({ ...report, machine: pressId });
    const isRepeat =
      report.state && report.state !== "down" && report.state === this.state.figures.state && !this.state.incident;
    if ((await this.submit(command)) === null && !isRepeat) this.taps = [...this.taps, { id: command.id, words }];
    this.showButtons();
  }

  /** A report that the daemon will never undo is dropped, so that the one before it can be reached. */
  async takeBack() {
    const refusal = await this.submit(withId({ undo: this.taps.at(-1).id }));
    if (refusal === null || ["conflict", "stale"].includes(refusal?.reason)) this.taps = this.taps.slice(0, -1);
    this.showButtons();
  }

  /** A dialog that calls `action` when it is confirmed. */
  ask(heading, fields, words, action) {
    const buttons = html(
      "div",
      { class: "buttons" },
      button("Cancel", () => dialog.close()),
      html("button", { class: "primary" }, words),
    );
    const dialog = openDialog(
      heading,
      form(
        () => {
          dialog.close();
          action();
        },
        fields,
        buttons,
      ),
    );
  }

  /** A setup ends the run that is in the press, and an undo does not bring that back. */
  askSetup() {
    const send = () => this.send({ state: "setup" }, "Setup");
    if (!this.state.current?.begun || this.state.current.done < TRIAL_SHARE) return send();
    const question = html(
      "p",
      { class: "id" },
      `That ends the run of ${this.state.current.job}. First report it as finished, or its parts made.`,
    );
    this.ask("Set up the next job?", question, "Set up anyway", send);
  }

  askFinished(job) {
    const command = { job: job.id, done: 1, expect: jobState(this.view, job) };
    const question = html(
      "p",
      {},
      job.quantity ? `Are all ${parts(job.quantity)} good parts made?` : "Is all of it made?",
      " If not, report the parts made.",
    );
    this.ask(`Finish ${job.id}`, question, "Yes, finished", () => this.send(command, `${job.id} finished`));
  }

  askAmount() {
    const job = this.job;
    const expect = jobState(this.view, job);
    const { input, field, amount } = amountInput(job, this.state.current?.done ?? 0);
    this.ask(`Parts made of ${job.id}`, field, "Save", () =>
      this.send(
        { job: job.id, ...amount(), expect },
        `${job.id} at ${parts(input.valueAsNumber)}${job.quantity ? "" : "%"}`,
      ),
    );
  }

  askDown() {
    const choice = (name, value, words, checked) =>
      html(
        "label",
        {},
        html("input", { type: "radio", name, value, ...(checked && { checked: "" }) }),
        html("span", {}, words),
      );
    const group = (legend, ...choices) =>
      html("fieldset", { class: "choices" }, html("legend", {}, legend), ...choices);
    const reasons = group(
      "Why?",
      DOWN_REASONS.map(reason => choice("reason", reason, reason, reason === this.state.reason)),
    );
    const lengths = group(
      "For about how long from now?",
      DOWN_MINUTES.map(minutes => choice("minutes", minutes, duration(60 * minutes))),
      choice("minutes", "", "Not known", true),
    );
    const other = html("input", { maxlength: 80 });
    this.ask(`${pressId} is down`, [reasons, field("Or in your own words", other), lengths], "Report down", () => {
      const chosen = $(":checked", reasons)?.value;
      const reason = other.value.trim() || chosen;
      const minutes = +$(":checked", lengths).value || undefined;
      this.send({ state: "down", reason, minutes, planned: chosen && chosen === PLANNED_REASON }, "Down");
    });
  }
}
