// The form beside the transcript. All of it but the token is kept across a reload.

import { byId, html } from "./elements.js";
import { recall, remember } from "./storage.js";

const JSON_LIST = /^\s*\[\s*("|\{|\]\s*$)/;
const JSGF =
  /^[ \t]*(#JSGF|(grammar\s+\S+|import\s*<[^>\n]*>)\s*;|(public\s*)?<[^>\n]*>\s*=|public\s*<)/im;
const COMMENT = /^#(\s|#|$)/;
const NARROW = matchMedia("(max-width: 900px)");

const fields = [...byId("form").querySelectorAll("[name]")];
const { elements: form } = byId("form");
let models = [];
let chosenRevise = recall("settings")?.revise ?? null; // Null until the user moves the switch.

/** The value of `phrases` or `grammar`, from its box. The daemon reads what is in a line. */
export function vocabulary(name) {
  const text = form[name].value;
  if (name === "grammar" && JSGF.test(text)) return text;
  const entries = JSON_LIST.test(text) ? jsonList(text, name) : lines(text);
  return entries.length ? entries : null;
}

export function streamOptions() {
  return {
    phrases: vocabulary("phrases"),
    grammar: vocabulary("grammar"),
    token: token(),
    model: form.model.value || null,
    latency: form.latency.value,
    // The daemon decides, unless the user has moved the switch and the model can follow it.
    revise: chosenModel()?.revise === false ? null : chosenRevise,
  };
}

export const token = () => byId("token").value.trim();

export const isPlain = () => !form.written.checked;

export function askForToken() {
  byId("token-field").hidden = false;
  byId("settings").open = true;
}

/** Offer the daemon's models, as `/v1/models` lists them. */
export function showModels(listed) {
  if (!listed.length) return;
  models = listed;
  const chosen = form.model.value || recall("settings")?.model;
  form.model.replaceChildren(...models.map(({ name }) => html("option", { value: name }, name)));
  if (models.some(({ name }) => name === chosen)) form.model.value = chosen;
  describe();
}

const chosenModel = () => models.find(({ name }) => name === form.model.value);

const lines = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter((line) => /[^,;]/.test(line) && !COMMENT.test(line));

function jsonList(text, name) {
  try {
    return JSON.parse(text);
  } catch ({ message }) {
    throw new Error(`The ${name} box starts as a JSON list, but is not one: ${message}`);
  }
}

/** Show what follows from the settings. A folded form still says what steers the words. */
function describe() {
  const inUse = ["phrases", "grammar"].filter((name) => lines(form[name].value).length);
  byId("in-use").textContent = inUse.length ? `${inUse.join(" and ")} in use` : "";
  const lacksIt = chosenModel()?.revise === false;
  form.revise.disabled = lacksIt;
  form.revise.checked = !lacksIt && (chosenRevise ?? chosenModel()?.revise_by_default ?? true);
  byId("revise-note").textContent = lacksIt ? "This model has none" : "Fewer errors, for more CPU";
}

function store() {
  const entries = fields.map(({ name, type, checked }) => [
    name,
    type === "checkbox" ? checked : form[name].value,
  ]);
  remember("settings", { ...Object.fromEntries(entries), revise: chosenRevise });
}

function restore(stored) {
  for (const { name, type } of fields.filter(({ name }) => name in stored && name !== "model")) {
    form[name][type === "checkbox" ? "checked" : "value"] = stored[name];
  }
}

restore(recall("settings") ?? {});
describe();
form.revise.addEventListener("input", () => (chosenRevise = form.revise.checked));
byId("form").addEventListener("input", store);
byId("form").addEventListener("input", describe);
byId("form").onsubmit = (event) => event.preventDefault();
NARROW.onchange = () => (byId("settings").open = !NARROW.matches);
NARROW.onchange();
