// Overlays the discharges of the ticked tests, and their results against cycle.

import { asText, axis, config, draw, drawByCycle, frame, lineOf, milli } from "./charts.js";
import { all, one, send } from "./station.js";

const MOST = 12;
const AGAINST = { capacity_ah: ["Capacity", "mAh", 1000], time_s: ["Time", "min", 1 / 60] };
let latestRequest = 0;

async function drawAll() {
  const request = ++latestRequest;
  const ticked = all("[name=test]:checked");
  for (const tick of all("[name=test]")) tick.disabled = !tick.checked && ticked.length >= MOST;
  history.replaceState(null, "", `?${new URLSearchParams(new FormData(one("#choice")))}`);
  const cycles = one("#cycles-wanted").value;
  const tests = await Promise.all(ticked.map(async ({ dataset: { address, name } }) => ({
    name,
    ...(await (await send(`${address}/cycles`)).json()),
    ...(await (await send(`${address}/discharges`, undefined, { cycles })).json()),
  })));
  if (request !== latestRequest) return;
  const key = one("[name=against]:checked").value;
  const [title, unit, scale] = AGAINST[key];
  const traces = tests.flatMap((test) => test.curves.map((curve) => ({
    x: curve[key].map((value) => value * scale), y: curve.voltage_v, mode: "lines",
    name: [asText(test.name), curve.cycle && `cycle ${curve.cycle}`, milli(curve.current_a, "A")].filter(Boolean).join(", "),
    hovertemplate: `%{y:.3f} V at %{x:.1f} ${unit}`,
  })));
  const hasAny = tests.some((test) => test.series.some((series) => series.cycle.length));
  one("#overlay").hidden = !hasAny;
  one("#nothing").hidden = hasAny;
  await drawByCycle(one("#cycles"), hasAny ? tests : []);
  if (!hasAny) return;
  await Plotly.react(one("#discharges"), traces.map((trace, index) => ({ ...trace, line: lineOf(index) })), {
    ...frame(),
    showlegend: true,
    xaxis: axis(`${title} (${unit})`, { rangemode: "tozero" }),
    yaxis: axis("Voltage (V)"),
  }, config);
}

let timer;
one("main").addEventListener("input", ({ target }) => {
  clearTimeout(timer);
  if (target.name !== "find") timer = setTimeout(() => draw(drawAll), target.id === "cycles-wanted" ? 500 : 0);
});
draw(drawAll);
