// Takes logs that are dropped on any page or chosen on the import page, and asks what they do not show.

import { Problem, busy, one, send, toast } from "./station.js";

async function upload(files) {
  const { upload, piece_bytes, most_bytes } = await (await send("/import/uploads", "")).json();
  const total = files.reduce((sum, file) => sum + file.size, 0);
  if (total > most_bytes) {
    throw new Problem({ cause: `These files are over the limit of ${most_bytes / 1e6} MB.`, remedy: "Choose fewer." });
  }
  for (const file of files) {
    for (let offset = 0; offset < Math.max(file.size, 1); offset += piece_bytes) {
      toast(`Sending ${file.name}: ${Math.round((100 * offset) / Math.max(file.size, 1))} %`);
      await send(`/import/uploads/${upload}`, file.slice(offset, offset + piece_bytes), { name: file.name, offset });
    }
  }
  location.assign(`/import?upload=${upload}`);
}

const carriesLogs = (event) => event.dataTransfer.types.includes("Files") && !event.target.matches?.("[type=file]");
document.addEventListener("dragover", (event) => carriesLogs(event) && event.preventDefault());
document.addEventListener("drop", (event) => {
  if (!carriesLogs(event)) return;
  event.preventDefault();
  const files = [...event.dataTransfer.files];
  busy(one(".brand"), () => upload(files));
});
one("#logs")?.addEventListener("change", ({ target }) => {
  const files = [...target.files];
  if (files.length) busy(target, () => upload(files));
});

// Nothing is chosen at first, so that a unit or a sign is never taken by default.
function showChoice({ option, question, offers }) {
  const field = Object.assign(document.createElement("label"), { className: "field" });
  const select = Object.assign(document.createElement("select"), { name: option, required: true });
  select.append(new Option("Choose", ""), ...offers.map(([value, text]) => new Option(text, value)));
  field.append(Object.assign(document.createElement("span"), { textContent: question }), select);
  one(`#choices [name="${option}"]`)?.closest(".field").remove();
  one("#choices").append(field);
  return select;
}

const form = one("#import");
form?.addEventListener("submit", (event) => {
  event.preventDefault();
  const place = one(".problem", form);
  place.textContent = "";
  const work = async () => {
    const address = `/import/uploads/${form.dataset.upload}/run`;
    const { run, cause, choices } = await (await send(address, Object.fromEntries(new FormData(form)))).json();
    if (run) return location.assign(`/runs/${run}`);
    one("#cause").textContent = cause;
    choices.map(showChoice)[0].focus();
  };
  const showProblem = ({ file, key, message }) => (place.textContent = [file, key, message].filter(Boolean).join(": "));
  busy(one("button", form), work, showProblem);
});
