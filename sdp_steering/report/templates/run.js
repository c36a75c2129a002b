"use strict";
// Users' text reaches the page through textContent and fillText alone.
const byId = (id) => document.getElementById(id);
const settings = JSON.parse(byId("settings").textContent);
const rows = JSON.parse(byId("rows").textContent);
const COLOURS = ["#0072b2", "#e69f00", "#7b52ab", "#56b4e9", "#cc79a7", "#57606a"];
const RED = "#b3201b", GREEN = "#009e73";  // for constraints alone
const colour = (i) => COLOURS[i % COLOURS.length];
const FLOOR = -17, PAGE = 25;
const decade = (x) => Math.max(FLOOR, Math.log10(x));
const power = (x) => `1e${x}`;
const extreme = (pick, values, start) => values.reduce((a, b) => pick(a, b), start);

function add(parent, tag, text, className) {
  const node = parent.appendChild(document.createElement(tag));
  if (text !== undefined) node.textContent = text;
  if (className) node.className = className;
  return node;
}

// Multiples of 1, 2 or 5 times a power of ten, at most about `most` of them.
function ticks(low, high, most, least = 0) {
  const rough = Math.max(least, (high - low) / most), unit = 10 ** Math.floor(Math.log10(rough));
  const stride = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough), first = Math.ceil(low / stride);
  const count = Math.min(most + 1, Math.floor(high / stride) - first + 1);
  return Array.from({ length: count || 0 }, (_, i) => Number(((first + i) * stride).toPrecision(12)));
}

// A canvas with axes, drawn at the width that it is shown at. Each axis is [low, high, label, how to print a tick],
// with whole ticks unless a fifth entry gives their least distance.
function chart(parent, widest, height, across, up, legend = []) {
  const room = parent.clientWidth || widest, width = room < 2 * widest + 12 && room < 560 ? room : Math.min(widest, room);
  const canvas = add(parent, "canvas"), pen = canvas.getContext("2d");
  Object.assign(canvas, { width: 2 * width, height: 2 * height, role: "img", ariaLabel: `${up[2]} by ${across[2]}` });
  canvas.style.width = `${width}px`;
  pen.scale(2, 2);
  pen.font = "12px system-ui, sans-serif";
  const levels = ticks(up[0], up[1], 5, up[4] ?? 1);
  const left = extreme(Math.max, levels.map((v) => pen.measureText(up[3](v)).width), 24) + 10, span = width - left - 18;
  const x = (v) => left + (span * (v - across[0])) / (across[1] - across[0]);
  const y = (v) => height - 36 - ((height - 62) * (v - up[0])) / (up[1] - up[0]);
  const write = (text, at, top, align, colour = "#57606a") => {
    Object.assign(pen, { textAlign: align, fillStyle: colour }).fillText(text, at, top, width - 8);
  };
  for (const v of ticks(across[0], across[1], Math.floor(span / 50), across[4] ?? 1)) write(across[3](v), x(v), height - 20, "center");
  for (const v of levels) {
    write(up[3](v), left - 5, y(v) + 4, "right");
    Object.assign(pen, { fillStyle: "#e3e6ea" }).fillRect(left, y(v), span, 1);
  }
  write(across[2], left + span / 2, height - 4, "center", "#1c2128");
  write(up[2], 4, 13, "left", "#1c2128");
  if (legend.length) {
    const key = add(parent, "p", undefined, "note key");
    legend.forEach((name, i) => (add(key, "span", `■ ${name}  `).style.color = colour(i)));
  }
  const dashed = (x0, y0, x1, y1) => {
    pen.setLineDash([4, 3]);
    pen.beginPath(); pen.moveTo(x(x0), y(y0)); pen.lineTo(x(x1), y(y1)); pen.stroke();
  };
  const dot = (a, b, colour) => Object.assign(pen, { fillStyle: colour }).fillRect(x(a) - 2, y(b) - 2, 4, 4);
  return { pen, x, y, dashed, dot };
}

function histogram(key, label, tolerance) {
  const values = rows.filter((row) => row[key] !== null).map((row) => Math.floor(decade(row[key])));
  const top = Math.ceil(extreme(Math.max, values, decade(tolerance))) + 1, counts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) || 0) + 1);
  const most = extreme(Math.max, [...counts.values()], 1);
  const { pen, x, y, dashed } = chart(byId("histograms"), 275, 190, [FLOOR, top, label, power], [0, most, "instances", String]);
  for (const [value, count] of counts) {
    pen.fillStyle = value >= Math.log10(tolerance) ? COLOURS[1] : COLOURS[0];
    const tall = Math.max(2, y(0) - y(count));  // one outlier among thousands still shows
    pen.fillRect(x(value), y(0) - tall, x(value + 0.9) - x(value), tall);
  }
  dashed(decade(tolerance), 0, decade(tolerance), most);
}

function scatter() {
  const points = rows.flatMap((row) => settings.methods.map((_, side) => [row[`seconds${side}`], row[`error${side}`] ?? row.policy_difference, side]))
    .filter(([time, error]) => time && error != null).map(([time, error, side]) => [decade(time), decade(error), side]);
  const times = points.map((point) => point[0]), limit = decade(settings.tolerances.policy);
  const across = [Math.floor(extreme(Math.min, times, -3)), Math.ceil(extreme(Math.max, times, -1)), "seconds", power];
  const top = Math.ceil(extreme(Math.max, points.map((point) => point[1]), limit)) + 1;
  const up = [FLOOR, top, "error of the policy", power];
  const { pen, dashed, dot } = chart(byId("scatter"), 760, 300, across, up, settings.methods);
  dashed(across[0], limit, across[1], limit);
  pen.globalAlpha = points.length > 2000 ? 0.25 : 0.65;
  for (const [time, error, side] of points) dot(time, error, colour(side));
}

const number = (v) => (v && (Math.abs(v) >= 1e6 || Math.abs(v) < 1e-3) ? v.toExponential() : String(v));

// An axis for these values and the map onto it: logarithmic if they are positive and span two decades.
function axis(values, label) {
  const low = extreme(Math.min, values, Infinity), high = extreme(Math.max, values, -Infinity);
  if (low > 0 && high >= 100 * low) return [[Math.log10(low) - 0.1, Math.log10(high) + 0.1, label, power], Math.log10];
  const margin = Math.max(0.05 * (high - low), 1e-5 * Math.abs(high)) || 1;
  return [[low - margin, high + margin, label, number, 0], (v) => v];
}

// Each measure of the optimum against each key of --vary, with a line for each setting of the other keys.
// A key whose values are not numbers runs over their places in the table.
function curves() {
  const { vary, points } = settings, said = (point, key) => `${key}=${JSON.stringify(point[key])}`;
  const measures = [...new Set(points.flatMap(Object.keys))]
    .filter((key) => !vary.includes(key) && key !== "verdict" && points.some((point) => point[key]))
    .filter((key, _, all) => !/_(mean|covariance)$/.test(key) || ["mean", "covariance"].every((end) => all.includes(key.replace(/[a-z]+$/, end))))
    .sort((a, b) => (b === "cost") - (a === "cost") || a.localeCompare(b));
  for (const key of vary) {
    const places = [...new Set(points.map((point) => said(point, key)))], lines = new Map();
    const isNumber = points.every((point) => typeof point[key] === "number");
    const at = (point) => (isNumber ? point[key] : places.indexOf(said(point, key)));
    if (places.length < 2) continue;
    for (const point of [...points].sort((a, b) => at(a) - at(b))) {
      const name = vary.filter((other) => other !== key).map((other) => said(point, other)).join(" ");
      lines.has(name) ? lines.get(name).push(point) : lines.set(name, [point]);
    }
    const box = add(byId("curves"), "div", undefined, "charts"), [across, toX] = axis(points.map(at), key);
    if (!isNumber) across.splice(3, 2, (i) => places[i]?.slice(key.length + 1, key.length + 13) ?? "");
    for (const measure of measures) {
      const [up, toY] = axis(points.map((point) => point[measure]).filter((v) => v != null), measure.replace("_", " "));
      const { pen, x, y, dot } = chart(box, 275, 190, across, up);
      [...lines.values()].forEach((line, i) => {
        Object.assign(pen, { strokeStyle: colour(i), fillStyle: colour(i), textAlign: "center" }).beginPath();
        line.forEach((point, k) => {
          if (point[measure] == null) return pen.fillText("×", x(toX(at(point))), y(up[0]));
          pen[line[k - 1]?.[measure] == null ? "moveTo" : "lineTo"](x(toX(at(point))), y(toY(point[measure])));
          dot(toX(at(point)), toY(point[measure]), colour(i));
        });
        pen.stroke();
      });
    }
    const legend = add(box, "p", undefined, "note key");
    [...lines.keys()].forEach((name, i) => name && (add(legend, "span", `■ ${name}  `).style.color = colour(i)));
  }
}

// A panel's limits, each [role, first step, last step, level]. What a floor or a ceiling forbids is shaded.
function limits(pen, x, y, marks, N, [bottom, top]) {
  for (const [role, first, last, level] of marks) {
    const left = x(Math.max(0, first - 0.5)), length = Math.max(1, x(Math.min(N, last + 0.5)) - left);
    pen.fillStyle = role === "tube" || role === "waypoint" ? GREEN : RED;
    if (role === "waypoint") pen.fillRect(x(first) - 4, y(level) - 4, 8, 8);
    else pen.fillRect(left, y(level) - 1, length, 2);
    pen.fillStyle = `${RED}22`;
    if (role === "floor" || role === "ceiling") pen.fillRect(left, y(level), length, (role === "floor" ? bottom : top) - y(level));
  }
}

// Each side's mean and 3σ band. Steps at which the policies part by more than the tolerance are shaded.
function picture(parent, { picture: { steps, sides, panels, apart = [] }, N, steps: detailed }) {
  const names = sides.map((side) => settings.methods[side]), limit = settings.tolerances.policy;
  panels.forEach(({ name, range: [low, high], bands, limits: marks = [] }) => {
    const margin = 0.08 * (high - low) || 0.05 * Math.abs(high) || 1;
    const axes = chart(parent, 270, 190, [0, N, "step k", String], [low - margin, high + margin, `${name}, ±3σ`, number, 0]);
    const { pen, x } = axes, y = (level) => axes.y(low + ((high - low) * level) / 999);
    const bottom = axes.y(low - margin), top = axes.y(high + margin);
    pen.fillStyle = "#fff3c9aa";
    apart.forEach((size, i) => (size === null || size > limit) && pen.fillRect(x(steps[i]), top, x(steps[i + 1]) - x(steps[i]), bottom - top));
    limits(pen, x, y, marks, N, [bottom, top]);
    bands.forEach(([under, over], i) => {
      for (const [curve, width] of [[under, 1], [over, 1], [under.map((level, k) => (level + over[k]) / 2), 1.8]]) {
        Object.assign(pen, { strokeStyle: colour(i), lineWidth: width }).setLineDash(i ? [2 + 3 * i, 4] : []);
        pen.beginPath();
        curve.forEach((level, k) => pen.lineTo(x(steps[k]), y(level)));
        pen.stroke();
      }
    });
  });
  if (apart.length && !detailed) {
    const { dashed, dot } = chart(parent, 270, 190, [0, N, "step k", String], [FLOOR, Math.ceil(decade(limit)) + 1, "difference of the policies", power]);
    dashed(0, decade(limit), N, decade(limit));
    apart.forEach((size, i) => size && dot(steps[i], decade(size), colour(0)));
  }
  const key = add(parent, "p", undefined, "note key");
  names.forEach((name, i) => (add(key, "span", `${i ? "╌╌" : "──"} ${name}  `).style.color = colour(i)));
  const roles = new Set(panels.flatMap((panel) => (panel.limits || []).map(([role]) => role)));
  for (const [role, text] of [["tube", "── tube, 3σ  "], ["waypoint", "■ waypoint  "]]) {
    if (roles.delete(role)) add(key, "span", text).style.color = GREEN;
  }
  if (roles.size) add(key, "span", "── limit  ").style.color = RED;
  if (apart.some((size) => size === null || size > limit)) add(key, "span", "Yellow: where the policies part.");
}

function details(parent, row) {
  add(parent, "p", row.reason);
  const list = add(parent, "dl");
  for (const [label, text] of row.details) add(list, "dt", label), add(list, "dd", text);
  for (const traceback of row.tracebacks) add(parent, "pre", traceback);
  if (row.picture) picture(add(parent, "div", undefined, "charts"), row);
  else if (row.verdict === "agree") add(parent, "p", "A large report leaves most pictures out. The command below draws this one with --out.", "note");
  if (row.steps) {
    const names = Object.keys(row.steps), limit = decade(settings.tolerances.policy);
    const top = Math.ceil(extreme(Math.max, Object.values(row.steps).flat().map(decade), limit)) + 1;
    const last = Math.max(1, row.N - 1);
    const { dashed, dot } = chart(add(parent, "div", undefined, "charts"), 640, 210, [0, last, "step k", String], [FLOOR, top, "relative difference", power], names);
    dashed(0, limit, last, limit);
    names.forEach((name, i) => row.steps[name].forEach((value, k) => value && dot(k * row.stride, decade(value), COLOURS[i])));
  }
  add(parent, "pre", row.rerun);
}

const small = (value) => (value ? value.toExponential(0) : "0"), milliseconds = (value) => (1e3 * value).toFixed(1);
const COLUMNS = [
  ["name", "name"], ["verdict", "verdict"], ...(settings.proofs ? [["proved", "proved", (is) => (is ? "yes" : "no")]] : []),
  ["n", "n"], ["m", "m"], ["N", "N"], ["epsilon", "ε"],
  ["policy_difference", "policy", small], ["cost_difference", "cost", small], ["kl_difference", "KL", small],
  ["landing_error", "landing", small],
  ...settings.methods.flatMap((name, i) => [[`standing${i}`, name], [`error${i}`, "error", small], [`seconds${i}`, "ms", milliseconds]]),
];
const view = { key: "verdict", sign: 1, page: 0 };
const collator = new Intl.Collator(undefined, { numeric: true });

function order(a, b) {
  const [left, right] = [a, b].map((row) => (view.key === "verdict" ? -row.urgency : row[view.key]));
  if (left == null || right == null) return (left == null) - (right == null);
  return view.sign * (typeof left === "string" ? collator.compare(left, right) : left - right);
}

function table(changes = {}) {
  Object.assign(view, { page: 0 }, changes);
  const words = byId("search").value.toLowerCase(), verdict = byId("verdict").value;
  const kept = rows.filter((row) => (!verdict || row.verdict === verdict)
    && `${row.name} ${row.family} ${row.reason}`.toLowerCase().includes(words)).sort(order);
  const [head, body] = byId("instances").children, first = view.page * PAGE;
  head.replaceChildren();
  body.replaceChildren();
  const headings = add(head, "tr");
  for (const [key, label] of COLUMNS) {
    const arrow = key === view.key ? (view.sign > 0 ? " ▲" : " ▼") : "";
    const sign = key === view.key ? -view.sign : /^(name|verdict)/.test(key) ? 1 : -1;
    add(headings, "th", label + arrow).onclick = () => table({ key, sign });
  }
  for (const row of kept.slice(first, first + PAGE)) {
    const line = add(body, "tr", undefined, "row"), extra = add(body, "tr");
    for (const [key, , format = String] of COLUMNS) {
      add(line, "td", row[key] == null ? "-" : format(row[key]), /^(verdict|standing)/.test(key) ? row[key] : "");
    }
    line.onclick = () => {
      if (extra.firstChild) return extra.replaceChildren();
      // The table may scroll sideways, but what a row opens stays within the window.
      const box = add(Object.assign(add(extra, "td"), { colSpan: COLUMNS.length }), "div", undefined, "opened");
      box.style.width = `${byId("instances").parentNode.clientWidth - 20}px`;
      details(box, row);
    };
  }
  byId("shown").textContent = `${Math.min(first + 1, kept.length)} to ${Math.min(first + PAGE, kept.length)} of ${kept.length}`;
  byId("previous").disabled = !view.page;
  byId("next").disabled = first + PAGE >= kept.length;
}

const findings = rows.filter((row) => row.verdict !== "agree").sort(order);
function moreFindings() {
  for (const row of findings.splice(0, 10)) {
    const box = add(byId("findings"), "div", undefined, "finding");
    add(box, "h3", `${row.name}: ${row.verdict}`, row.verdict);
    details(box, row);
  }
  Object.assign(byId("more"), { hidden: !findings.length, textContent: `Show more (${findings.length} left)` });
}

// Drawn again when the page's width changes, since a scaled canvas has unreadable text.
let drawnAt;
function overview() {
  if (drawnAt === document.body.clientWidth) return;
  drawnAt = document.body.clientWidth;
  for (const id of ["curves", "histograms", "scatter"]) byId(id)?.replaceChildren();
  curves();
  for (const [key, label] of [["policy", "policy difference"], ["cost", "cost difference"], ["kl", "KL difference"]]) {
    histogram(`${key}_difference`, label, settings.tolerances[key]);
  }
  histogram("landing_error", "landing error", settings.tolerances.landing);
  scatter();
}

overview();
window.onresize = overview;
table();
if (!findings.length) add(byId("findings"), "p", "None: every instance agrees.");
moreFindings();
byId("search").oninput = byId("verdict").onchange = () => table();
byId("previous").onclick = () => table({ page: view.page - 1 });
byId("next").onclick = () => table({ page: view.page + 1 });
byId("more").onclick = moreFindings;
