// The parts of a tablet's dialogs: large choices, whole numbers, and a guard against a second tap.

import { $, button, field, fill, form, html, openDialog } from "./dom.js";
import { _ } from "./gettext.js";
import { localNumber } from "./status.js";

/** @import { Child } from "./types.js" */

const SETTLE_MS = 700; // a second tap within this time is a bounce, or was meant for what has just gone
let settleTimer = 0;
let groups = 0;

/** Take no taps for a moment, after the page has changed under the finger. */
export function settle() {
  document.body.classList.add("settling");
  clearTimeout(settleTimer);
  settleTimer = setTimeout(() => document.body.classList.remove("settling"), SETTLE_MS);
}

/**
 * A dialog with a Cancel button. Its heading takes the focus, so that no keyboard covers it unasked.
 * @param {string} heading @param {Child} content @param {Child} buttons @param {() => void} onSubmit
 */
export function tabletDialog(heading, content, buttons, onSubmit = () => {}) {
  const cancel = button(_("Cancel"), () => closeDialog());
  const dialog = openDialog(heading, form(onSubmit, content, html("div", { class: "buttons" }, cancel, buttons)));
  fill($("h2", dialog), { tabindex: -1 }, []).focus();
  settle();
  return dialog;
}

export function closeDialog() {
  for (const dialog of document.querySelectorAll("dialog")) {
    dialog.close();
    dialog.remove();
  }
  settle();
}

/**
 * A dialog that calls `action` once it is confirmed. If `doubt` has a question then, it must be confirmed again.
 * @param {string} heading @param {Child} content @param {string} words @param {() => void} action @param {() => string} doubt
 */
export function ask(heading, content, words, action, doubt = () => "") {
  const question = html("p", { class: "refusal id", role: "alert" });
  const confirm = html("button", { class: "primary" }, words);
  const dialog = tabletDialog(heading, [content, question], confirm, () => {
    const text = doubt();
    if (text && text !== question.textContent) {
      question.textContent = text;
      confirm.textContent = _("Yes, that is right");
      return settle();
    }
    closeDialog();
    action();
  });
  dialog.oninput = () => {
    question.textContent = "";
    confirm.textContent = words;
  };
  return dialog;
}

/**
 * Radio buttons as large tiles.
 * @template T
 */
export class Choices {
  /** @param {string} legend @param {[value: T, words: string][]} options @param {T} [chosen] */
  constructor(legend, options, chosen) {
    const name = `choices-${++groups}`;
    this.values = options.map(([value]) => value);
    this.inputs = options.map(([value]) => html("input", { type: "radio", name, checked: value === chosen }));
    const tiles = options.map(([, words], at) => html("label", {}, this.inputs[at], html("span", {}, words)));
    this.element = html("fieldset", { class: "choices" }, html("legend", {}, legend), tiles);
  }

  get value() {
    return this.values[this.inputs.findIndex(input => input.checked)];
  }

  set value(value) {
    for (const [at, input] of this.inputs.entries()) input.checked = this.values[at] === value;
  }
}

/** A reason from the plant's list, or in the operator's own words. The later of the two holds. */
export class ReasonInput {
  /** @param {string} legend @param {string[]} reasons @param {string} [present] */
  constructor(legend, reasons, present) {
    this.choices = new Choices(
      legend,
      reasons.map(reason => /** @type {[string, string]} */ ([reason, _(reason)])),
      present,
    );
    this.own = html("input", { maxlength: 80, value: reasons.includes(present) ? "" : present });
    this.own.oninput = () => {
      this.choices.value = undefined;
    };
    this.choices.element.oninput = () => {
      this.own.value = "";
    };
    this.element = html("div", {}, this.choices.element, field(_("Or in your own words"), this.own));
  }

  get value() {
    return this.own.value.trim() || this.choices.value;
  }
}

/**
 * A whole number, with or without marks between its thousands. A number field would read the Spanish 4.000 as 4.
 */
export class WholeInput {
  /** @param {string} name @param {{value?: number, required?: boolean, min?: number, max?: number}} options */
  constructor(name, { value, required = false, min = 0, max = 1e9 } = {}) {
    this.input = html("input", { inputmode: "numeric", autocomplete: "off", value, required, class: "whole" });
    this.input.onfocus = () => this.input.select();
    this.input.oninput = () => {
      const isValid = !this.input.value || (this.value >= min && this.value <= max);
      const range = { min: localNumber(min), max: localNumber(max) };
      const fault = max < 1e9 ? _("Enter a whole number from {min} to {max}.", range) : _("Enter a whole number.");
      this.input.setCustomValidity(isValid ? "" : fault);
    };
    this.element = field(name, this.input);
  }

  /** Undefined if it is empty, and NaN if it is no whole number. */
  get value() {
    const text = this.input.value.trim();
    if (!text) return undefined;
    return /^(\d+|[1-9]\d{0,2}([.,'’\s]\d{3})+)$/.test(text) ? Number(text.replace(/\D/g, "")) : Number.NaN;
  }
}
