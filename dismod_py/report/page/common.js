// What the sections share: the content, text, numbers and plots.
// Names from the database reach the page only as text nodes, and plotly only through `literal`.

const content = JSON.parse(document.getElementById("content").textContent);
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const INK = "#3e4c59";
const GREY = "#9aa5b1";

const find = (selector) => document.querySelector(selector);
const range = (count) => Array.from({ length: count }, (_, k) => k);
const least = (values) => values.reduce((a, b) => (b < a ? b : a), Infinity);
const greatest = (values) => values.reduce((a, b) => (b > a ? b : a), -Infinity);
const nodeName = (node) => content.nodes.names[node];

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

const link = (href, text) => Object.assign(element("a", "", text), { href });

/** Reveals a section, and sets its note from the sentences that are not empty. */
function section(id, ...sentences) {
  const part = document.getElementById(id);
  part.hidden = false;
  if (sentences.length) part.querySelector(".note").textContent = prose(sentences);
  return part;
}

const prose = (sentences) => sentences.filter(Boolean).join(" ");

/** Columns from `firstNumber` on are aligned to the right. */
function table(headings, rows, firstNumber) {
  const line = (tag, cells) =>
    element("tr", "", ...cells.map((cell, k) => element(tag, k >= firstNumber ? "number" : "", cell)));
  const body = element("tbody", "", ...rows.map((cells) => line("td", cells)));
  return element("table", "", element("thead", "", line("th", headings)), body);
}

function fillChooser(chooser, options, chosen) {
  chooser.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  if (chosen !== undefined) chooser.value = chosen;
}

// Numbers

const count = (number) => number.toLocaleString("en-US");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
const short = (number) => String(Number(number.toFixed(2)));
const span = (from, to) => (short(from) === short(to) ? short(from) : `${short(from)}–${short(to)}`);

/** Three significant digits, or all those before the point. */
function figure(number) {
  if (!Number.isFinite(number)) return "–";
  const size = Math.abs(number);
  if (size === 0) return "0";
  if (size >= 999.5 && size < 1e15) return count(Math.round(number));
  return size < 1e-4 ? number.toExponential(2) : number.toPrecision(3);
}

function withInterval(value, lower, upper) {
  const known = Number.isFinite(lower) && lower !== upper;
  return figure(value) + (known ? ` (${figure(lower)} to ${figure(upper)})` : "");
}

function decoded(text, Type) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = characters.charCodeAt(k);
  return new Type(bytes.buffer);
}

function unpacked(columns) {
  const one = ({ singles, doubles, levels, positions }) => {
    if (doubles !== undefined) return Array.from(decoded(doubles, Float64Array));
    if (singles !== undefined) return Array.from(decoded(singles, Float32Array));
    const values = decoded(levels, Float64Array);
    return Array.from(decoded(positions, Uint8Array), (position) => values[position]);
  };
  return Object.fromEntries(Object.entries(columns).map(([name, column]) => [name, one(column)]));
}

// Plots

/** Text that plotly shows as it is, and does not read as tags, entities or TeX. */
const literal = (text) => String(text).replace(/[&<>$%]/g, (c) => `&#${c.charCodeAt(0)};`);
const hover = (...lines) => lines.filter(Boolean).map(literal).join("<br>");
const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function faded(colour, opacity) {
  const channels = [1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16));
  return `rgba(${channels},${opacity})`;
}

/** A line with its band. `values` holds the central, lower and upper values. */
function lineWithBand(x, values, { name, colour, unit = "", dash = "solid", at = "" }) {
  const [y, lower, upper] = values;
  const line = {
    x, y, name: literal(name), legendgroup: literal(name), meta: "estimate",
    mode: x.length > 1 ? "lines" : "markers", line: { color: colour, width: 2.2, dash },
    marker: { color: colour }, hoverinfo: "text",
    hovertext: x.map((position, k) =>
      hover(name, `${at} ${short(position)}`, `${withInterval(y[k], lower[k], upper[k])} ${unit}`)),
  };
  if (!lower.some(Number.isFinite)) return [line];
  const band = {
    x: [...x, ...[...x].reverse()], y: [...upper, ...[...lower].reverse()], meta: "band",
    mode: "lines", fill: "toself", fillcolor: faded(colour, 0.22), line: { width: 0 },
    hoverinfo: "skip", showlegend: false, legendgroup: literal(name),
  };
  return [band, line];
}

/** Round labels for a log axis, whose range is given in plain numbers. */
function logAxis(low, high) {
  const decades = Math.log10(high / low);
  const leads = decades > 3 ? [1] : decades > 1 ? [1, 2, 5] : [1, 1.5, 2, 3, 5, 7];
  const first = Math.floor(Math.log10(low));
  const ticks = range(Math.ceil(decades) + 2)
    .filter((k) => (first + k) % Math.ceil(decades / 8) === 0)
    .flatMap((k) => leads.map((lead) => Number(`${lead}e${first + k}`)))
    .filter((tick) => tick >= low && tick <= high);
  const text = (tick) => (tick >= 1000 && tick < 1e9 ? count(tick) : String(tick));
  const labels = ticks.length >= 3 ? { tickvals: ticks, ticktext: ticks.map(text) } : {};
  return { type: "log", range: [Math.log10(low), Math.log10(high)], ...labels };
}

function axis(title, more = {}) {
  return {
    title: { text: literal(title), standoff: 6 }, gridcolor: "#eceff2", zeroline: false,
    linecolor: GREY, automargin: true, exponentformat: "none", ...more,
  };
}

const level = (value, along, dash = "solid") => ({
  type: "line", layer: "below", line: { color: GREY, width: 1, dash },
  ...(along === "x"
    ? { xref: "paper", x0: 0, x1: 1, y0: value, y1: value }
    : { yref: "paper", y0: 0, y1: 1, x0: value, x1: value }),
});

const yearAxis = (title, from, to, more = {}) =>
  axis(title, to - from >= 4 ? { tickformat: "d", ...more } : more);

/** Draws `{title, alias, subtitle, caption, traces, layout}` panels in a section, reusing its figures. */
function drawPanels(owner, panels) {
  const holder = owner.querySelector(".panels");
  while (holder.children.length > panels.length) {
    Plotly.purge(holder.lastChild.children[2]);
    holder.lastChild.remove();
  }
  while (holder.children.length < panels.length) {
    const parts = [element("h3"), element("p"), element("div", "plot"), element("p", "caption")];
    holder.append(element("figure", "", ...parts));
  }
  panels.forEach(({ title, alias, subtitle = "", caption = "", traces, layout }, k) => {
    const [heading, line, plot, below] = holder.children[k].children;
    heading.replaceChildren(title, ...(alias ? [" ", element("small", "", alias)] : []));
    [line.textContent, below.textContent] = [subtitle, caption];
    const height = layout.height ?? 290;
    plot.style.height = `${height}px`;
    const common = {
      height, margin: { l: 52, r: 10, t: 26, b: 40 }, hovermode: "closest",
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hoverlabel: { bgcolor: "#fff", align: "left", font: { color: INK } },
    };
    Plotly.react(plot, traces, { ...common, ...layout }, {
      responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]],
      toImageButtonOptions: { scale: 3, filename: "dismodpy" },
    });
  });
}
