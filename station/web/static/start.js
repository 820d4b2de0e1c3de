// The form that starts a test.

import { all, ask, busy, one, save, send, take } from "./station.js";

const form = one("#plan");
const upload = one("#upload");
const ticked = () => all("[name=test]:checked");
const typed = () => new URLSearchParams(new FormData(form));
let uploaded = null;
let edits = 0;
let checked = -1;

function refresh() {
  for (const tick of all("[name=test]")) {
    const options = one("fieldset", tick.closest(".offer"));
    if (options) options.disabled = !tick.checked;
  }
  const count = form.elements.ids.value.split(/[,;\n\t]/).filter((id) => id.trim()).length;
  one("#count").textContent = count ? `${count} cell${count === 1 ? "" : "s"}` : "";
  one("#nominal").hidden = !/006\s*p/i.test(form.elements.designation.value);
  form.elements.nominal_voltage.disabled = one("#nominal").hidden;
  form.hidden = one("#save").hidden = Boolean(uploaded);
  one("#uploaded").hidden = !form.hidden;
  one("#uploaded strong").textContent = uploaded?.[1].name ?? "";
}

// The input that a plan's key, such as test[2].rate, came from.
function inputFor(key) {
  const [, number, option] = key.match(/^test\[(\d+)\]\.?([\w.]*)/) ?? [];
  if (!number) return one(`[name="${CSS.escape(key.replace(/^cell\.|\[.*/g, ""))}"]`, form);
  const tick = ticked()[number - 1];
  return tick && (one(`[name="${CSS.escape(`${tick.value}:${option}`)}"]`, form) ?? tick);
}

function showProblem(problem, place) {
  const input = form.hidden ? null : inputFor(problem.key ?? "");
  const label = input?.closest(".field")?.firstElementChild.textContent;
  const item = problem.key?.match(/(?:steps|charge|ids)\[(\d+)\]$/);
  const where = label ? label + (item ? `, line ${item[1]}` : "") : input ? "" : problem.key;
  place.textContent = [where, problem.message].filter(Boolean).join(": ");
  if (input) input.ariaInvalid = "true";
  return input;
}

function clearProblems() {
  for (const place of all(".problem")) place.textContent = "";
  for (const input of all("[aria-invalid]")) input.ariaInvalid = null;
}

let offered = "";
async function offerTests() {
  const names = ["designation", "rated_capacity", "nominal_voltage", "manufactured", "standard"];
  const cell = Object.fromEntries(names.map((name) => [name, typed().get(name) ?? ""]));
  const wanted = JSON.stringify(cell);
  if (wanted === offered || !cell.designation || !cell.rated_capacity) return;
  offered = wanted;
  try {
    const html = await (await send("/new/tests", undefined, cell)).text();
    if (wanted !== offered) return;
    const before = typed();
    const focused = document.activeElement.closest(".offer") && document.activeElement;
    one("#offers").innerHTML = html;
    for (const input of all("#offers [name]").filter((each) => before.has(each.name))) {
      if (input.type === "checkbox") input.checked = before.getAll(input.name).includes(input.value);
      else input.value = before.get(input.name);
    }
    if (focused) all("#offers [name]").find((it) => it.name === focused.name && it.value === focused.value)?.focus();
    refresh();
  } catch (problem) {
    if (wanted !== offered) return;
    offered = "";
    showProblem(problem, one("#cell-problem"));
  }
}

async function plan() {
  if (uploaded) return uploaded;
  for (const group of all("fieldset[data-one-or-more]:enabled")) {
    if (!one(":checked", group)) throw new Error("A ticked test has no rate.\nTick at least one of its rates.");
  }
  return [await (await send("/new/plan", typed())).text(), {}];
}

async function check() {
  const edit = edits;
  one("#verdict").innerHTML = await (await send("/new/check", ...(await plan()))).text();
  one("#verdict").classList.toggle("old", edit !== edits);
  checked = edit;
}

async function launch(address) {
  const { run } = await (await send(address, ...(await plan()))).json();
  location.assign(`/runs/${run}`);
}

const actions = {
  check,
  rehearse: () => launch("/api/rehearsals"),
  save: async () => save(new Blob([(await plan())[0]], { type: "application/toml" }), "plan.toml"),
  // Nothing starts before its check has been shown.
  async start() {
    while (checked !== edits) await check();
    const summary = one("#verdict [data-summary]");
    if (!summary) one("#verdict").scrollIntoView({ block: "nearest" });
    else if (await ask("Start this test?", summary.dataset.summary, "Start", "primary")) await launch("/api/runs");
  },
};

for (const [name, action] of Object.entries(actions)) {
  one(`#${name}`).addEventListener("click", (event) => {
    clearProblems();
    if (!form.hidden && !form.reportValidity()) return;
    busy(event.currentTarget, action, (problem) => showProblem(problem, one("#problem"))?.focus());
  });
}

function edited() {
  edits += 1;
  one("#verdict").classList.add("old");
  clearProblems();
  refresh();
}

let timer;
form.addEventListener("input", ({ target }) => {
  if (target.name === "test" && target.checked) {
    // An approval or a batch has a plan to itself.
    const alone = (tick) => tick.closest("[data-section=schemes]");
    for (const tick of ticked()) if (tick !== target && (alone(tick) || alone(target))) tick.checked = false;
  }
  edited();
  clearTimeout(timer);
  if (target.closest("#cell")) timer = setTimeout(offerTests, 450);
});
form.addEventListener("submit", (event) => event.preventDefault());
upload.addEventListener("change", () => {
  if (!upload.files.length) return;
  busy(upload, async () => {
    uploaded = await take(upload);
    edited();
    one("#check").click();
  });
});
one("#unload").addEventListener("click", () => {
  uploaded = null;
  edited();
  form.elements.designation.focus();
});
form.elements.operator.value ||= one("#who").value;
refresh();
offerTests();
