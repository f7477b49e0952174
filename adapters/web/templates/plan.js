// What every page shares: element builders, formatters, and the plan read from chart.py's columns.
// Users' text only ever becomes a text node or an attribute's value.

const HOUR = 3600;
const DAY = 24 * HOUR;
const $ = (selector, within = document) => within.querySelector(selector);
const clamp = (value, min, max) => Math.min(max, Math.max(min, value));

function fill(element, attributes, children) {
  for (const name in attributes) element.setAttribute(name, attributes[name]);
  element.append(...children.flat().filter(child => child || child === 0));
  return element;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const figure = value =>
  value.toLocaleString("en", Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
const signed = value => (value > 0 ? "+" : value < 0 ? "−" : "") + figure(Math.abs(value));
const parts = count => count.toLocaleString("en", { maximumFractionDigits: 0 });
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function duration(seconds) {
  const minutes = Math.ceil(seconds / 60);
  const hours = Math.floor(minutes / 60);
  const days = Math.floor(hours / 24);
  const units = days ? [[days, "d"], [hours % 24, "h"]] : [[hours, "h"], [minutes % 60, "min"]];
  return units.filter(([amount]) => amount).map(part => part.join(" ")).join(" ") || "0 min";
}

// Times in the plant's zone, whatever the browser's own.
class WallClock {
  constructor(timeZone) {
    const numeric = Object.fromEntries(["year", "month", "day", "hour", "minute"].map(part => [part, "numeric"]));
    this.format = new Intl.DateTimeFormat("en-US", { timeZone, hourCycle: "h23", ...numeric });
  }

  // Seconds since 1970 as if the wall's time were UTC, to the minute.
  wall(time) {
    const part = Object.fromEntries(this.format.formatToParts(time * 1000).map(({ type, value }) => [type, +value]));
    return Date.UTC(part.year, part.month - 1, part.day, part.hour, part.minute) / 1000;
  }

  // The inverse of `wall`.
  instant(wall) {
    const guess = 2 * wall - this.wall(wall);
    return guess + wall - this.wall(guess);
  }

  // When each month begins between two times.
  months(since, until) {
    const first = new Date(this.wall(since) * 1000);
    const starts = [];
    const start = ahead => this.instant(Date.UTC(first.getUTCFullYear(), first.getUTCMonth() + ahead) / 1000);
    while (start(starts.length + 1) <= until) starts.push(start(starts.length + 1));
    return starts;
  }

  parts(time) { return new Date(this.wall(time) * 1000).toUTCString().split(/,? /); }
  hour(time) { return this.parts(time)[4].slice(0, 5); }
  day(time) { const [weekday, day, month] = this.parts(time); return `${weekday} ${+day} ${month}`; }
  full(time) { return `${this.day(time)} ${this.hour(time)}`; }

  // Something due at midnight is due on the day that ends then.
  due(time) { return this.hour(time) === "00:00" ? `${this.day(time - HOUR)} 24:00` : this.full(time); }

  // As short as is unambiguous beside another time.
  near(time, other) {
    if (Math.abs(time - other) > 5 * DAY) return this.full(time);
    return this.day(time) === this.day(other) ? this.hour(time) : `${this.parts(time)[0]} ${this.hour(time)}`;
  }

  // A sentence with its ISO times as a clock shows them.
  within(text) { return text.replace(/\d{4}-\d\d-\d\dT[\d:]{8}[+-]\d\d:\d\d/g, iso => (Date.parse(iso) ? this.full(Date.parse(iso) / 1000) : iso)); }

  span(since, until) { return `${this.full(since)} – ${this.near(until, since)}`; }
}

// An object of columns as an array of objects.
const records = columns => {
  const keys = Object.keys(columns);
  return columns[keys[0]].map((_, at) => Object.fromEntries(keys.map(key => [key, columns[key][at]])));
};

// How an entry makes its job: in a mode of [name, tool, family], or else as the job says.
// A mode that is named after its mould needs no name of its own.
function madeWith(job, mode) {
  const [name, tool, family] = mode || [null, job.tool, job.family];
  return { mode: name === tool ? null : name, tool, family };
}

function readPlan(data) {
  const jobs = records({ ...data.jobs, end: data.ends });
  for (const job of jobs) job.late = job.due && job.end > job.due ? job.end - job.due : 0;
  const presses = data.machines.map((id, lane) => ({
    id, lane, slots: [], closed: data.calendars[data.calendar_of[lane]],
    stops: data.stops.filter(stop => stop.machine === id),
  }));
  const slots = records(data.rows).map(row => ({ ...row, job: jobs[row.job], press: presses[row.machine], ...madeWith(jobs[row.job], data.modes[row.mode]) }));
  for (const slot of slots) slot.press.slots.push(slot);
  const outages = data.stops.filter(stop => stop.machine === null);
  const services = data.services.map(service => {
    const slot = slots.findLast(({ job, press, tool }) => job.id === service.job && press.id === service.machine && tool === service.tool);
    if (slot) slot.service = service;
    return { ...service, start: slot?.start };
  });
  return {
    jobs, presses, slots, outages, services, teams: data.teams, busyCrew: data.busy_crew, toolDowntime: data.tool_downtime,
    since: data.since, until: data.until, calendarEnd: data.calendar_end, costUnit: data.cost_unit, clock: new WallClock(data.zone),
  };
}
