// The report's page.

import { $, embedded } from "./dom.js";
import { readPlan } from "./plan.js";
import { ganttWithStrips, PowerStrip } from "./strips.js";

const gantt = ganttWithStrips();
gantt.show(readPlan(embedded("chart-data")));
if ($("#power")) new PowerStrip(gantt, $("#power"), embedded("power-data"));
gantt.open();
