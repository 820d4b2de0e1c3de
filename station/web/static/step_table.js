// The table in which a test's own steps are built. Its rows and a hidden input's sentences mirror each other.

import { all, one } from "./station.js";

const SENTENCE = /^(Charge|Rest|Discharge)(?: at (.*?))?(?: for (.*?))?(?: (?:or )?until (.*))?$/;
const FIRST_STEPS = "Charge\nRest\nDischarge";

function sentenceOf(row) {
  const [kind, current, time, ending] = all("select, input", row).map((it) => (it.disabled ? "" : it.value.trim()));
  const parts = [kind, current && `at ${current}`, time && `for ${time}`, ending && `${time ? "or " : ""}until ${ending}`];
  return parts.filter(Boolean).join(" ");
}

// `changed` is called after a row is added or removed, which no input event tells of.
export function stepTable(field, changed) {
  const [hidden, body] = [one("[type=hidden]", field), one("tbody", field)];
  const write = () => {
    all("tr", body).forEach((row, index) => {
      const [kind, current, , ending] = all("select, input", row);
      current.disabled = ending.disabled = kind.value === "Rest";
      for (const control of all("[aria-label]", row)) control.ariaLabel = `${control.ariaLabel.split(" ")[0]} of step ${index + 1}`;
    });
    hidden.value = all("tr", body).map(sentenceOf).join("\n");
  };
  const addRow = (sentence) => {
    const row = one("template", field).content.firstElementChild.cloneNode(true);
    const [, ...values] = sentence.match(SENTENCE) ?? [];
    all("select, input", row).forEach((control, index) => (control.value = values[index] ?? ""));
    one("button", row).addEventListener("click", () => {
      row.remove();
      write();
      changed();
      one("#add-step").focus();
    });
    body.append(row);
    return row;
  };
  body.replaceChildren();
  (hidden.value || FIRST_STEPS).split(/\r?\n/).forEach(addRow);
  write();
  body.oninput = write;
  one("#add-step").onclick = () => {
    one("select", addRow("Rest")).focus();
    write();
    changed();
  };
}
