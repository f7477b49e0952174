// Builders of elements. Users' text only ever becomes a text node or an attribute's value.

/** @import { Attributes, Child } from "./types.js" */

/**
 * The first element that matches.
 * @template {Element} [T=HTMLElement]
 * @param {string} selector @param {ParentNode} within @returns {T}
 */
export function $(selector, within = document) {
  return within.querySelector(selector);
}

/**
 * Set attributes and append children. A value that is false or missing is left out, but for the number 0.
 * @template {Element} T
 * @param {T} element @param {Attributes} attributes @param {Child[]} children
 */
export function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value != null) element.setAttribute(name, value === true ? "" : String(value));
  }
  for (const child of children) {
    if (Array.isArray(child)) fill(element, {}, child);
    else if (child || child === 0) element.append(child instanceof Node ? child : String(child));
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Attributes} attributes @param {Child[]} children
 */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * Replace an element's content only if it differs, so that focus, clicks and selections survive a poll.
 * @param {Element} element @param {Child[]} children
 */
export function update(element, ...children) {
  const next = fill(/** @type {Element} */ (element.cloneNode()), {}, children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

/** @param {Child} words @param {(event: MouseEvent) => unknown} onclick @param {Attributes} attributes */
export const button = (words, onclick, attributes = {}) =>
  Object.assign(html("button", { type: "button", ...attributes }, words), { onclick });

/**
 * A job's name, on which a click finds it in the chart.
 * @param {string} id
 */
export const jobButton = id => html("button", { class: "job id" }, id);

/** @param {string} name @param {HTMLElement} input */
export const field = (name, input) => html("label", { class: "field" }, html("span", {}, name), input);

/**
 * A form that calls `action` in place of sending itself anywhere.
 * @param {() => unknown} action @param {Child[]} children
 */
export function form(action, ...children) {
  const element = html("form", {}, ...children);
  element.onsubmit = event => {
    event.preventDefault();
    action();
  };
  return element;
}

/**
 * Show a modal dialog, which leaves the page when it is closed.
 * @param {string} heading @param {Child[]} children
 */
export function openDialog(heading, ...children) {
  const dialog = html("dialog", { "aria-label": heading }, html("h2", { class: "id" }, heading), ...children);
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * The JSON that the server has put into the page under this id, or null.
 * @param {string} id
 */
export const embedded = id => JSON.parse(document.getElementById(id)?.textContent ?? "null");

/** @param {Event} event */
export const targetOf = event => /** @type {HTMLElement} */ (event.target);
