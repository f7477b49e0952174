// The shapes that the pages pass around. Times are seconds since 1970.

import type { WallClock } from "./format.js";

export type Child = Node | string | number | boolean | null | undefined | Child[];
export type Attributes = Record<string, string | number | boolean | null | undefined>;
export type Point = { clientX: number; clientY: number };
/** A name, its value, and a class for it. One with no value is left out. */
export type Fact = (string | number | boolean)[];
export type Tip = [heading: string, facts: Fact[]];
export type Span = [since: number, until: number];
/** Each value holds from its time until the next. */
export type Steps = [since: number, value: number][];
export type Scale = { marks: number[]; y: (value: number) => number };
export type Tick = { time: number; hourly: boolean; day: boolean };

// The plan: chart.py and resources.py

export type Mode = [name: string | null, tool: string | null, family: string | null];
export type Stop = { machine: string | null; tool: string | null; since: number; until: number };
export type Team = { name: string; people: number; shifts: Span[] };
export type ToolDowntime = { tool: string; since: number; until: number };
export type Service = { tool: string; job: string; machine: string; cycles: number; every: number; start?: number };
export type Columns<T> = { [K in keyof T]: T[K][] };
export type SlotTimes = { setup_start: number; setup_end: number; start: number; end: number; share: number };
export type JobRow = Record<"id" | "item" | "resin" | "colour" | "family" | "tool", string> &
  Record<"quantity" | "weight" | "due" | "deadline", number>;
export type Job = JobRow & { end: number; late: number };
export type Press = { id: string; lane: number; slots: Slot[]; closed: Span[]; stops: Stop[] };
export type Slot = SlotTimes & {
  job: Job;
  press: Press;
  mode: string;
  tool: string;
  family: string;
  service?: Service;
};
export type Place = { press: Press; index: number };

export interface ChartData {
  zone: string;
  cost_unit: string;
  machines: string[];
  calendar_of: number[];
  calendars: Span[][];
  calendar_end: number;
  teams: Team[];
  tool_downtime: ToolDowntime[];
  jobs: Columns<JobRow>;
  since: number;
  until: number;
  rows: Columns<SlotTimes & { job: number; machine: number; mode?: number }>;
  modes: Mode[];
  ends: number[];
  stops: Stop[];
  services: Service[];
  busy_crew: Steps;
}

export interface Plan {
  jobs: Job[];
  presses: Press[];
  slots: Slot[];
  outages: Stop[];
  services: Service[];
  teams: Team[];
  busyCrew: Steps;
  toolDowntime: ToolDowntime[];
  since: number;
  until: number;
  calendarEnd: number;
  costUnit: string;
  clock: WallClock;
}

export interface PowerData {
  kw: Steps;
  price?: Steps;
  co2?: Steps;
  price_estimated?: Span[];
  co2_estimated?: Span[];
  window?: number;
  cap?: number;
  over?: Span[];
  peak?: { since: number; kw: number; label: string };
}

// Commands: server/

export type Session = {
  user: string;
  role: "planner" | "operator" | "viewer";
  machines: string[];
  csrf: string;
  login: boolean;
};
export type Command = { id?: string; undo?: string; [key: string]: unknown };
export type JobState = { machine: string | null; begun?: boolean; finished: boolean; command: string | null };
export type Delay = { job: string; minutes: number };
export type JobCause = { job: string; cause: string };

export interface Preview {
  command: Command;
  summary: string;
  job: string;
  machine: string;
  end: string;
  cost: { before: number; repaired: number };
  late: Delay[];
  delayed: Delay[];
  on_time: string[];
  cut_jobs: string[];
  reordered_jobs: string[];
  moves: { job: string; from: string; to: string }[];
  violations: JobCause[];
}

// The board: board.py, history.py, changes.py, jobs.py and production.py

export type Move = [job: string, source: string, target: string];
export type JobData = {
  machines: string[];
  pin: string;
  hold: number;
  can_free: boolean;
  cancelled: boolean;
  done: number;
  state: JobState;
};
export type Wait = { cause: string; to: string; jobs: string[] };
/** A job as its panel shows it. */
export type ShownJob = { view: View; job: Job; expect: JobState; data: JobData };
export type Basis = "assumed" | "state" | "counted" | "reported";
export type LearnedTime = { name: string; samples: number; seconds: number; standard_seconds: number; ratio: number };
export type Totals = Record<
  "runs_in_time" | "runs_overrun" | "measured_kwh" | "planned_kwh" | "availability" | "adherence",
  number
>;

export interface Incident {
  number: number;
  open: boolean;
  machine: string;
  tool: string;
  reason: string;
  planned: boolean;
  estimated: boolean;
  since: number;
  until: number;
  moves?: Move[];
  moved?: number;
  saved?: number;
  rise?: number;
  undo?: string;
  undone?: boolean;
}

export interface Change {
  event: "command" | "adopted" | "declined";
  id: string;
  at: number;
  summary: string;
  rise: number;
  moves: Move[];
  moved: number;
  is_report: boolean;
  undoes: string;
  can_undo: boolean;
  undone: boolean;
}

export interface CurrentJob {
  job: string;
  basis: Basis;
  begun: boolean;
  done: number;
  made: number;
  quantity: number;
  pace: number;
}
export interface UnconfirmedOrder {
  job: string;
  ended: number;
  basis: Basis;
  item: string;
  quantity: number;
}
export interface PressFigures extends Totals {
  current: CurrentJob;
  unconfirmed: UnconfirmedOrder[];
  unconfirmed_count: number;
}
export type Production = { presses: PressFigures[]; hall: Totals; cycles: LearnedTime[]; setups: LearnedTime[] };

/** What every poll says. The other parts of an answer come only when they have changed. */
export type Health = { tag: string; now: number; stalled: boolean; connected: boolean; storing: boolean };

export interface View {
  ends_on: unknown;
  last_commands: unknown;
  lists: unknown;
  plan: Plan;
  now: number;
  production: Production;
  changes: Change[];
  incidents: Incident[];
  warnings: JobCause[];
  warning_count: number;
  breaches: JobCause[];
  violations: string[];
  fixed: string[];
  cost: number;
  saved: number;
  published: { cost: number; at: number };
}
