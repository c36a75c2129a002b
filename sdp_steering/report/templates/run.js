"use strict";
// Users' text reaches the page through textContent and fillText alone.
const byId = (id) => document.getElementById(id);
const settings = JSON.parse(byId("settings").textContent);
const rows = JSON.parse(byId("rows").textContent);
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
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

// A canvas with axes. Each axis is [low, high, label, how to print a tick, and optionally the ticks' stride].
function chart(parent, width, height, across, up, legend = []) {
  const canvas = add(parent, "canvas"), pen = canvas.getContext("2d");
  Object.assign(canvas, { width: 2 * width, height: 2 * height, role: "img", ariaLabel: `${up[2]} by ${across[2]}` });
  canvas.style.width = `${width}px`;
  pen.scale(2, 2);
  pen.font = "11px system-ui, sans-serif";
  const x = (v) => 48 + ((width - 66) * (v - across[0])) / (across[1] - across[0]);
  const y = (v) => height - 34 - ((height - 62) * (v - up[0])) / (up[1] - up[0]);
  const ticks = ([low, high, , , stride], most, draw) => {
    for (let v = Math.ceil(low); v <= high; v += stride || Math.max(1, Math.ceil((high - low) / most))) draw(v);
  };
  const write = (text, left, top, align, colour = "#57606a") => {
    Object.assign(pen, { textAlign: align, fillStyle: colour }).fillText(text, left, top);
  };
  ticks(across, width / 60, (v) => write(across[3](v), x(v), height - 20, "center"));
  ticks(up, 5, (v) => {
    write(up[3](v), 43, y(v) + 4, "right");
    Object.assign(pen, { fillStyle: "#e3e6ea" }).fillRect(48, y(v), width - 66, 1);
  });
  write(across[2], width / 2 + 15, height - 4, "center", "#1c2128");
  write(up[2], 4, 13, "left", "#1c2128");
  legend.reduceRight((right, name, i) => {
    write(`● ${name}`, right, 13, "right", colour(i));
    return right - pen.measureText(`● ${name}`).width - 12;
  }, width - 18);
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
  const refereed = settings.referee;
  const points = rows.flatMap((row) => settings.methods.map((_, side) => [row[`time${side}`], refereed ? row[`error${side}`] : row.policy_difference, side]))
    .filter(([time, error]) => time && error != null).map(([time, error, side]) => [decade(time), decade(error), side]);
  const times = points.map((point) => point[0]), limit = decade(settings.tolerances.policy);
  const across = [Math.floor(extreme(Math.min, times, -3)), Math.ceil(extreme(Math.max, times, -1)), "seconds", power];
  const top = Math.ceil(extreme(Math.max, points.map((point) => point[1]), limit)) + 1;
  const up = [FLOOR, top, refereed ? "true error of the policy" : "difference between the policies", power];
  const { pen, dashed, dot } = chart(byId("scatter"), 760, 300, across, up, settings.methods);
  dashed(across[0], limit, across[1], limit);
  pen.globalAlpha = points.length > 2000 ? 0.25 : 0.65;
  for (const [time, error, side] of points) dot(time, error, colour(side));
}

// Each side's mean and 3σ band. Steps at which the policies part by more than the tolerance are shaded.
function picture(parent, { picture: { steps, sides, panels, apart = [] }, N, steps: detailed }) {
  const names = sides.map((side) => settings.methods[side]), limit = settings.tolerances.policy;
  panels.forEach(({ name, range: [low, high], bands }) => {
    const digits = Math.min(7, 3 + Math.max(0, Math.round(Math.log10(Math.abs(high) / (high - low || 1)))));
    const value = (level) => String(Number((low + ((high - low) * level) / 999).toPrecision(digits)));
    const { pen, x, y } = chart(parent, 270, 190, [0, N, "step k", String], [0, 999, `${name}, ±3σ`, value, 333]);
    pen.fillStyle = "#ffe0de99";
    apart.forEach((size, i) => (size === null || size > limit) && pen.fillRect(x(steps[i]), y(999), x(steps[i + 1]) - x(steps[i]), y(0) - y(999)));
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
  if (apart.some((size) => size === null || size > limit)) add(key, "span", "Shaded: where the policies part.");
}

function details(parent, row) {
  if (row.reason) add(parent, "p", row.reason);
  if (row.proof) add(parent, "p", row.proof);
  if (row.picture) picture(add(parent, "div", undefined, "charts"), row);
  else if (row.verdict === "agree") add(parent, "p", "A large report leaves most pictures out. The command below draws this one with --out.", "note");
  if (row.steps) {
    const names = Object.keys(row.steps), limit = decade(settings.tolerances.policy);
    const top = Math.ceil(extreme(Math.max, Object.values(row.steps).flat().map(decade), limit)) + 1;
    const last = Math.max(1, row.N - 1);
    const { dashed, dot } = chart(parent, 640, 210, [0, last, "step k", String], [FLOOR, top, "relative difference", power], names);
    dashed(0, limit, last, limit);
    names.forEach((name, i) => row.steps[name].forEach((value, k) => value && dot(k * row.stride, decade(value), COLOURS[i])));
  }
  add(parent, "pre", row.rerun);
}

const URGENCY = { disagree: 0, undecided: 1, infeasible: 2, agree: 3 };
const small = (value) => (value ? value.toExponential(0) : "0"), milliseconds = (value) => (1e3 * value).toFixed(1);
const COLUMNS = [
  ["name", "name"], ["verdict", "verdict"], ...(settings.proofs ? [["proved", "proved", (is) => (is ? "yes" : "no")]] : []),
  ["n", "n"], ["m", "m"], ["N", "N"], ["epsilon", "ε"],
  ["policy_difference", "policy", small], ["cost_difference", "cost", small], ["kl_difference", "KL", small],
  ["landing_error", "landing", small], ...settings.methods.map((name, side) => [`time${side}`, `${name} ms`, milliseconds]),
];
const view = { key: "verdict", sign: 1, page: 0 };
const collator = new Intl.Collator(undefined, { numeric: true });

function order(a, b) {
  const [left, right] = [a, b].map((row) => (view.key === "verdict" ? URGENCY[row.verdict] : row[view.key]));
  if (left == null || right == null) return (left == null) - (right == null);
  return view.sign * (view.key === "name" ? collator.compare(left, right) : left - right);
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
    const sign = key === view.key ? -view.sign : ["name", "verdict"].includes(key) ? 1 : -1;
    add(headings, "th", label + arrow).onclick = () => table({ key, sign });
  }
  for (const row of kept.slice(first, first + PAGE)) {
    const line = add(body, "tr", undefined, "row"), extra = add(body, "tr");
    for (const [key, , format = String] of COLUMNS) {
      add(line, "td", row[key] == null ? "-" : format(row[key]), key === "verdict" ? row.verdict : "");
    }
    line.onclick = () => (extra.firstChild ? extra.replaceChildren()
      : details(Object.assign(add(extra, "td"), { colSpan: COLUMNS.length }), row));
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

for (const [key, label] of [["policy", "policy difference"], ["cost", "cost difference"], ["kl", "KL difference"]]) {
  histogram(`${key}_difference`, label, settings.tolerances[key]);
}
histogram("landing_error", "landing error", settings.tolerances.landing);
scatter();
table();
if (!findings.length) add(byId("findings"), "p", "None: every instance agrees.");
moreFindings();
byId("search").oninput = byId("verdict").onchange = () => table();
byId("previous").onclick = () => table({ page: view.page - 1 });
byId("next").onclick = () => table({ page: view.page + 1 });
byId("more").onclick = moreFindings;
