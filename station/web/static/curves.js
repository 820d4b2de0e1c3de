// Draws a test's curves. Zooming fetches the visible span again, so even a long test shows detail.
// Users' text is never passed to plotly, which would treat tags in it as markup.

import { all, one, send } from "./station.js";

const curves = one("#curves");
const cycles = one("#cycles");
const style = getComputedStyle(document.body);
const colour = (name) => style.getPropertyValue(`--${name}`).trim();
const config = { displayModeBar: false, responsive: true, doubleClick: "autosize", showTips: false };
const axis = (text, more) => ({
  title: { text, standoff: 10, font: { size: 13 } },
  ticklabelstandoff: 4,
  gridcolor: colour("grey-tint"),
  zerolinecolor: colour("line"),
  linecolor: colour("line"),
  automargin: true,
  ...more,
});
const frame = () => ({
  font: { family: style.fontFamily, size: 13, color: colour("soft") },
  margin: { l: 70, r: 20, t: 30, b: 50 },
  legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
  hoverlabel: { bgcolor: "#fff", bordercolor: colour("line"), font: { color: colour("ink") } },
});

let span = null; // in seconds of the run; null shows the whole test
let whole = [0, 1];
let unit = 1;
let latestRequest = 0;
let dragging = false;

async function drawCurves() {
  const request = ++latestRequest;
  const wanted = { points: 3000, ...(span && { from_s: span[0], to_s: span[1] }) };
  const data = await (await send(`${curves.dataset.test}/samples`, undefined, wanted)).json();
  if (request !== latestRequest || dragging) return;
  one("#no-samples").hidden = Boolean(span) || data.time_s.length > 0;
  curves.hidden = !one("#no-samples").hidden;
  if (curves.hidden) return;
  if (!span) whole = [data.time_s[0], data.time_s.at(-1)];
  const units = [["days", 86400, 10 * 86400], ["h", 3600, 7200], ["min", 60, 0]];
  const [word, size] = units.find(([, , from]) => whole[1] >= from);
  unit = size;
  const x = data.time_s.map((time) => time / unit);
  const line = (key, name, yaxis, tone, format, dash) => ({
    x, y: data[key], name, yaxis, mode: "lines",
    line: { color: colour(tone), width: x.length > 2900 ? 1 : 1.7, dash },
    hovertemplate: `%{y:${format}}`,
  });
  const traces = [
    line("voltage_v", "Voltage", "y", "blue", ".4f"),
    line("current_a", "Current", "y2", "accent", ".4f"),
    line("temperature_c", "Case", "y3", "bad", ".1f"),
    line("ambient_c", "Ambient", "y3", "soft", ".1f", "dot"),
  ].filter((trace) => trace.y.some((value) => value !== null));
  const range = span ? { range: span.map((time) => time / unit) } : { autorange: true };
  // Give each axis a minimum range, or the noise on a steady value would fill its panel.
  const around = (values, least) => {
    const known = values.filter((value) => value !== null);
    const [low, high] = [Math.min(...known), Math.max(...known)];
    const room = Math.max((high - low) * 0.08, (least - (high - low)) / 2);
    return known.length ? { range: [low - room, high + room], fixedrange: true } : { fixedrange: true };
  };
  const first = !curves.data;
  await Plotly.react(curves, traces, {
    ...frame(),
    hovermode: "x unified",
    hoversubplots: "axis",
    xaxis: axis(`Time since the run began (${word})`, { anchor: "y3", hoverformat: ".3f", ...range }),
    yaxis: axis("Voltage (V)", { domain: [0.54, 1], ...around(data.voltage_v, 0.01) }),
    yaxis2: axis("Current (A)", { domain: [0.27, 0.49], ...around([0, ...data.current_a], 0.001) }),
    yaxis3: axis("Temp. (°C)", { domain: [0, 0.22], ...around([...data.temperature_c, ...data.ambient_c], 3) }),
  }, config);
  if (first) {
    curves.on("plotly_relayout", (change) => {
      if (change["xaxis.autorange"]) show(null);
      else if ("xaxis.range[0]" in change) show([0, 1].map((end) => change[`xaxis.range[${end}]`] * unit));
    });
  }
}

async function drawCycles() {
  const data = await (await send(`${curves.dataset.test}/cycles`)).json();
  cycles.closest("section").hidden = !data.series.length;
  if (!data.series.length) return;
  const numbers = data.series.flatMap((series) => series.cycle);
  const last = numbers.reduce((a, b) => Math.max(a, b), data.required_cycles ?? 1);
  const ends = [0.5 - last * 0.01, last * 1.02 + 0.5];
  const tones = ["blue", "accent", "violet", "soft"];
  const symbols = ["circle", "diamond", "square", "triangle-up"];
  const traces = data.series.flatMap((series, index) => {
    const color = colour(tones[index % 4]);
    const current = `${Number(series.current_a.toPrecision(4))} A`;
    const points = {
      x: series.cycle, y: series.capacity_ah, name: `Discharge at ${current}`,
      mode: series.cycle.length > 80 ? "lines" : "lines+markers",
      line: { color, width: 1.7 }, marker: { size: 8, symbol: symbols[index % 4] },
      hovertemplate: "Cycle %{x}: %{y:.4f} Ah<extra></extra>",
    };
    if (series.limit_ah === null) return [points];
    return [points, {
      x: ends, y: [series.limit_ah, series.limit_ah], mode: "lines", hoverinfo: "skip",
      name: `Limit at ${current}: ${Number(series.limit_ah.toPrecision(4))} Ah`,
      line: { color: colour("bad"), width: 1.5, dash: index % 2 ? "dashdot" : "dash" },
    }];
  });
  const required = data.required_cycles && {
    type: "line", x0: data.required_cycles, x1: data.required_cycles, yref: "paper", y0: 0, y1: 1,
    line: { color: colour("bad"), width: 1.5, dash: "dot" },
    label: { text: `${data.required_cycles} cycles required`, textposition: "start", textangle: 0, xanchor: "right", yanchor: "bottom", padding: 6 },
  };
  await Plotly.react(cycles, traces, {
    ...frame(),
    uirevision: "kept",
    showlegend: true,
    shapes: required ? [required] : [],
    xaxis: axis("Cycle", { range: ends, zeroline: false, ...(last < 12 ? { dtick: 1 } : {}) }),
    yaxis: axis("Capacity (Ah)", { rangemode: "tozero" }),
  }, config);
}

async function draw(...charts) {
  try {
    await Promise.all(charts.map((chart) => chart()));
    one("#curves-problem").textContent = "";
  } catch (problem) {
    one("#curves-problem").textContent = `These curves are not up to date. ${problem.message}`;
  }
}

function show(next) {
  span = next && next[1] - next[0] < whole[1] - whole[0] ? next : null;
  draw(drawCurves);
}

for (const button of all("[data-zoom]")) {
  button.addEventListener("click", () => {
    const [from, to] = span ?? whole;
    const half = Math.max(((to - from) * Number(button.dataset.zoom)) / 2, 1);
    const middle = (from + to) / 2 + (to - from) * Number(button.dataset.shift ?? 0);
    const kept = Math.min(Math.max(middle, whole[0] + half), whole[1] - half);
    show(Number(button.dataset.zoom) ? [kept - half, kept + half] : null);
  });
}
document.addEventListener("click", ({ target }) => {
  const step = target.closest("[data-from]");
  if (!step) return;
  show([Number(step.dataset.from), Number(step.dataset.to)]);
  curves.scrollIntoView({ block: "center" });
});
curves.addEventListener("pointerdown", () => (dragging = true));
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (dragging = false), true);

async function follow() {
  const going = one("#test").dataset.state !== "done";
  if (!document.hidden || !going) await draw(drawCurves, drawCycles);
  if (going) setTimeout(follow, 3000);
}
follow();
