// Moving a job on the Gantt chart: by mouse, by a finger after a long press, or by keys.
// While a job is lifted the chart keeps its plan and its time, and the move expects the job as it was then.

import { $, svg, update } from "./dom.js";
import { clamp } from "./format.js";
import { placeName, proposeMove, queueWithout } from "./panel.js";
import { getJson, showAnswer } from "./session.js";

/** @import { Gantt } from "./gantt.js" */
/** @import { JobPanel } from "./panel.js" */
/** @import { Commander } from "./preview.js" */
/** @import { JobData, Place, Point, Press, Slot, View } from "./types.js" */

const DRAG_PIXELS = 6; // a pointer that moves less has clicked
const LONG_PRESS_MS = 350; // a finger that moves sooner scrolls
const EDGE_PIXELS = 24; // within which a lifted job scrolls the chart
const EDGE_STEP_PIXELS = 12;
const EDGE_STEP_MS = 30;
/** @type {Record<string, [right: number, down: number]>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class JobMover {
  /** @type {View} */ view = null;
  /** @type {{slot: Slot, x: number, y: number, last: PointerEvent}} */ pressed = null;
  /** @type {{slot: Slot, data: Promise<JobData>, machines: string[], origin: Place, target: Place}} */ lifted = null;
  /** @type {string} */ selectedId = null;
  enabled = false;
  axisX = 0;
  timer = 0;

  /** @param {Gantt} gantt @param {Commander} commander @param {JobPanel} panel */
  constructor(gantt, commander, panel) {
    this.gantt = gantt;
    this.commander = commander;
    this.panel = panel;
    const { lanes, chart } = gantt;
    const onPointer = {
      pointerdown: this.down,
      pointermove: this.moved,
      pointerup: this.up,
      pointercancel: this.cancel,
    };
    for (const [type, handler] of Object.entries(onPointer))
      lanes.addEventListener(
        type,
        event => this.enabled && handler.call(this, /** @type {PointerEvent} */ (event)),
        true,
      );
    lanes.addEventListener("keydown", event => this.enabled && this.key(event), true);
    lanes.addEventListener("blur", () => this.pressed || this.cancel());
    addEventListener("keydown", event => event.key === "Escape" && this.cancel());
    chart.addEventListener("touchmove", event => this.lifted && event.cancelable && event.preventDefault(), {
      passive: false,
    });
    chart.addEventListener("contextmenu", event => this.pressed && event.preventDefault());
    gantt.overlay = () => this.overlay();
    this.panByAxis($(".axis", gantt.root));
  }

  get isBusy() {
    return Boolean(this.pressed || this.lifted);
  }

  /**
   * Bars can fill the lanes, and a planner's drag on one moves the job.
   * @param {HTMLElement} axis
   */
  panByAxis(axis) {
    axis.onpointerdown = event => {
      axis.setPointerCapture(event.pointerId);
      this.axisX = event.clientX;
    };
    axis.onpointermove = event => {
      if (!axis.hasPointerCapture(event.pointerId)) return;
      this.gantt.pan(this.axisX - event.clientX);
      this.axisX = event.clientX;
    };
  }

  /** @param {PointerEvent} event */
  down(event) {
    if (!event.isPrimary || event.button) return;
    this.cancel();
    const { slot } = this.gantt.at(event);
    if (!slot) return;
    this.pressed = { slot, x: event.clientX, y: event.clientY, last: event };
    if (event.pointerType === "touch") this.timer = setTimeout(() => this.liftByPointer(), LONG_PRESS_MS);
  }

  /** @param {PointerEvent} event */
  moved(event) {
    const pressed = this.pressed;
    if (!pressed || !event.isPrimary) return;
    pressed.last = event;
    const isFar = Math.hypot(event.clientX - pressed.x, event.clientY - pressed.y) >= DRAG_PIXELS;
    if (!this.lifted && isFar && (event.pointerType === "touch" || !this.liftByPointer())) return this.cancel();
    event.stopPropagation();
    if (this.lifted) this.aimAt(event);
  }

  /** @param {PointerEvent} event */
  up(event) {
    if (!this.pressed || !event.isPrimary) return;
    if (this.lifted) return this.drop();
    this.selectedId = this.pressed.slot.job.id;
    this.cancel();
    this.gantt.hover(null);
    this.panel.open(this.selectedId);
  }

  liftByPointer() {
    if (!this.lift(this.pressed.slot)) return false;
    this.timer = setInterval(() => this.scrollAtEdge(), EDGE_STEP_MS);
    return true;
  }

  /**
   * False for work that is over.
   * @param {Slot} slot
   */
  lift(slot) {
    const { job, press } = slot;
    if (slot.end <= this.view.now) return false;
    const index = queueWithout(press, job, this.view.now).filter(other => other.end <= slot.end).length;
    const data = getJson("job.json", { id: job.id });
    this.lifted = { slot, data, machines: null, origin: { press, index }, target: { press, index } };
    const lifted = this.lifted;
    this.selectedId = job.id;
    data.then(({ machines }) => {
      lifted.machines = machines;
      if (this.lifted === lifted) this.aim(lifted.target);
    }, console.warn);
    this.gantt.hover(null);
    this.aim(lifted.target);
    return true;
  }

  /** @param {Press} press */
  queueOf(press) {
    return queueWithout(press, this.lifted.slot.job, this.view.now);
  }
  /** @param {Press} press */
  canRun(press) {
    return this.lifted.machines?.includes(press.id) ?? true;
  }

  /** @param {Press} press @param {number} time */
  placeAt(press, time) {
    /** @param {Slot} slot */
    const middle = slot => (Math.max(this.view.now, slot.setup_start) + slot.end) / 2;
    return { press, index: this.queueOf(press).filter(slot => middle(slot) < time).length };
  }

  /**
   * When a job at this place would begin.
   * @param {Place} place
   */
  timeOf({ press, index }) {
    return Math.max(this.view.now, this.queueOf(press)[index - 1]?.end ?? 0);
  }

  /** @param {Point} event */
  aimAt(event) {
    const press = this.gantt.pressAt(event);
    const { top, bottom } = this.gantt.lanes.getBoundingClientRect();
    const isInside = event.clientY >= top && event.clientY <= bottom;
    this.aim(press && isInside ? this.placeAt(press, this.gantt.timeAt(event)) : null);
  }

  /** @param {Place} target */
  aim(target) {
    const job = this.lifted.slot.job;
    this.lifted.target = target;
    if (!target) this.say(`Let go to leave ${job.id} where it is.`);
    else if (!this.canRun(target.press)) this.say(`${job.id} does not run on ${target.press.id}.`);
    else this.say(`${job.id} to ${placeName(target.press, this.queueOf(target.press)[target.index]?.job)}`);
  }

  /** @param {string} text */
  say(text) {
    update($("#moving"), text);
    this.gantt.redraw();
  }

  scrollAtEdge() {
    const {
      gantt,
      pressed: { last, x, y },
    } = this;
    if (Math.hypot(last.clientX - x, last.clientY - y) < DRAG_PIXELS) return;
    const box = gantt.lanes.getBoundingClientRect();
    /** @param {number} at @param {number} min @param {number} max */
    const step = (at, min, max) => EDGE_STEP_PIXELS * (Number(at > max - EDGE_PIXELS) - Number(at < min + EDGE_PIXELS));
    const sideways = step(last.clientX, box.left + gantt.left - EDGE_PIXELS, box.right);
    if (sideways) gantt.pan(sideways);
    gantt.lanes.scrollTop += step(last.clientY, box.top, box.bottom);
    this.aimAt(last);
  }

  drop() {
    const { slot, data, origin, target } = this.lifted;
    const { job } = slot;
    const isNew = target && (target.press !== origin.press || target.index !== origin.index);
    const before = target && this.queueOf(target.press)[target.index]?.job;
    const canRun = target && this.canRun(target.press);
    this.cancel();
    /** @param {JobData} jobData */
    const propose = ({ state }) => proposeMove(this.commander, job, target.press, before, state);
    if (isNew && canRun) data.then(propose, refusal => showAnswer(refusal.message, { refused: true }));
    else if (isNew) showAnswer(`${job.id} does not run on ${target.press.id}.`, { refused: true, stay: false });
  }

  cancel() {
    clearTimeout(this.timer);
    this.pressed = this.lifted = null;
    this.say("");
  }

  /** @param {KeyboardEvent} event */
  key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey || event.shiftKey || this.pressed) return;
    const arrow = ARROWS[event.key];
    const slot = this.selectedSlot();
    if (arrow && this.lifted) this.stepTarget(...arrow);
    else if (arrow)
      this.select(slot ? this.neighbour(slot, ...arrow) : this.view.plan.slots.find(slot => slot.end > this.view.now));
    else if (this.lifted && [" ", "Enter"].includes(event.key)) this.drop();
    else if (slot && event.key === " ") this.lift(slot);
    else if (slot && event.key === "Enter") this.panel.open(slot.job.id);
    else return;
    event.preventDefault();
    event.stopPropagation();
  }

  selectedSlot() {
    return this.view.plan.slots.find(slot => slot.job.id === this.selectedId && slot.end === slot.job.end);
  }

  /**
   * The next press up or down that passes a test.
   * @param {Press} press @param {number} down @param {(press: Press) => unknown} isWanted
   */
  pressBeside({ lane }, down, isWanted) {
    const presses = this.view.plan.presses;
    return down > 0 ? presses.slice(lane + 1).find(isWanted) : presses.slice(0, lane).findLast(isWanted);
  }

  /** @param {Slot} slot @param {number} right @param {number} down */
  neighbour(slot, right, down) {
    /** @param {Press} press */
    const lastParts = press => press.slots.filter(each => each.end === each.job.end);
    if (right) return lastParts(slot.press)[lastParts(slot.press).indexOf(slot) + right];
    const press = this.pressBeside(slot.press, down, press => lastParts(press).length);
    return (
      press &&
      (lastParts(press).find(each => each.end > Math.max(slot.start, this.view.now)) ?? lastParts(press).at(-1))
    );
  }

  /** @param {Slot} slot */
  select(slot) {
    if (!slot) return;
    this.selectedId = slot.job.id;
    this.bringIntoView(slot.press, clamp(this.view.now, slot.setup_start, slot.end));
    this.say(`${slot.job.id} on ${slot.press.id}. Space lifts it; Enter opens it.`);
  }

  /** @param {number} right @param {number} down */
  stepTarget(right, down) {
    const { press, index } = this.lifted.target;
    const other = down && this.pressBeside(press, down, press => this.canRun(press));
    const target = other
      ? this.placeAt(other, this.timeOf(this.lifted.target))
      : { press, index: clamp(index + right, 0, this.queueOf(press).length) };
    this.bringIntoView(target.press, this.timeOf(target));
    this.aim(target);
  }

  /** @param {Press} press @param {number} time */
  bringIntoView(press, time) {
    const gantt = this.gantt;
    if (!gantt.inView(time + gantt.span / 10, time)) gantt.setView(time - gantt.span / 3, gantt.span);
    gantt.reveal({ press });
  }

  /**
   * Shapes over the chart: a mark on each job that is kept or held, the selected job, and where a lifted one would go.
   */
  overlay() {
    const { gantt, lifted, view } = this;
    if (!this.enabled || !view) return [];
    const height = gantt.laneHeight;
    /** @param {Slot} slot */
    const isShown = slot => gantt.inView(slot.start, slot.end);
    const fixed = new Set(view.fixed);
    const marks = view.plan.slots
      .filter(slot => fixed.has(slot.job.id) && slot.end > view.now && isShown(slot))
      .map(slot =>
        svg("path", {
          class: "fixed",
          d: `M${gantt.box(slot.start, slot.end).x} ${slot.press.lane * height + 3}h8l-8 8z`,
        }),
      );
    const slot = lifted?.slot ?? this.selectedSlot();
    const outline =
      slot &&
      isShown(slot) &&
      svg("rect", {
        class: lifted ? "lifted" : "selected",
        ...gantt.box(slot.start, slot.end),
        y: slot.press.lane * height + 2,
        height: height - 4,
      });
    if (!lifted) return [...marks, outline];
    const barred = view.plan.presses
      .filter(press => !this.canRun(press))
      .map(press =>
        svg("rect", { class: "barred", x: gantt.left, width: gantt.width, y: press.lane * height, height }),
      );
    return [
      ...marks,
      ...barred,
      outline,
      ...(lifted.target && this.canRun(lifted.target.press) ? this.targetShapes() : []),
    ];
  }

  targetShapes() {
    const {
      gantt,
      lifted: { slot, target },
    } = this;
    const since = this.timeOf(target);
    const until = since + slot.end - Math.max(slot.start, this.view.now);
    if (!gantt.inView(since, until)) return [];
    const { x, width } = gantt.box(since, until);
    const y = target.press.lane * gantt.laneHeight;
    return [
      svg("rect", { class: "target", x, width, y: y + 3, height: gantt.laneHeight - 6 }),
      svg("path", { class: "insert", d: `M${x} ${y}v${gantt.laneHeight}` }),
    ];
  }
}
