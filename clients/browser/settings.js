// The form beside the transcript. All of it but the token is kept across a reload.

import { byId, html } from "./elements.js";
import { recall, remember } from "./storage.js";
import { StreamError } from "./streamdp.js";

const JSON_LIST = /^\s*\[\s*("|\{|\]\s*$)/;
const JSGF =
  /^[ \t]*(#JSGF|(grammar\s+\S+|import\s*<[^>\n]*>)\s*;|(public\s*)?<[^>\n]*>\s*=|public\s*<|[\w\t ]+=.*;[ \t]*$)/im;
const UNCLOSED = /\([^)]*$|\[[^\]]*$/;
const COMMENT = /^#(\s|#|$)/;

const fields = [...byId("form").querySelectorAll("[name]")];
const { elements: form } = byId("form");
let models = [];
let scrolled = 0; // How far down the transcript was when the settings were opened.
let chosenRevise = null; // Null until the user moves the switch.
let chosenLanguage = ""; // It is kept while a model that lacks it is chosen.

/** The value of `phrases` or `grammar`, from its box. The daemon reads what is in a line. */
export function vocabulary(name) {
  const text = form[name].value;
  if (name === "grammar" && JSGF.test(text)) return text;
  if (name === "grammar" && !JSON_LIST.test(text)) checkBrackets(text);
  const entries = JSON_LIST.test(text) ? jsonList(text, name) : lines(text);
  return entries.length ? entries : null;
}

export function streamOptions() {
  return {
    phrases: vocabulary("phrases"),
    grammar: vocabulary("grammar"),
    model: form.model.value || null,
    latency: form.latency.value,
    dictation: form.dictation.checked,
    fillers: form.fillers.checked,
    ...(form.language.value && { language: form.language.value }),
    // The daemon decides, unless the user has moved the switch and the model can follow it.
    revise: chosenModel()?.revise === false ? null : chosenRevise,
    ...(wantsSpeakers() && { speakers: true, revise: true }),
  };
}

export const token = () => byId("token").value.trim();

export const isPlain = () => !form.written.checked;

export const hasPhrase = (text) =>
  JSON_LIST.test(form.phrases.value)
    ? form.phrases.value.includes(JSON.stringify(text))
    : lines(form.phrases.value).some((line) => line.split("|")[0].trim() === text);

export function addPhrase(text) {
  const old = form.phrases.value.trimEnd();
  const entry = (list) => `${list.endsWith("[") ? list : `${list}, `}${JSON.stringify(text)}]`;
  form.phrases.value = JSON_LIST.test(old)
    ? entry(old.replace(/[\s,]*\]?$/, ""))
    : `${old}\n${text}`.trimStart();
  form.phrases.dispatchEvent(new Event("input", { bubbles: true }));
}

/** On a narrow screen, the settings take the transcript's place while they are open. */
function openSettings() {
  scrolled = scrollY;
  if (!byId("settings").offsetWidth) document.body.classList.add("in-settings");
  (byId("token-field").hidden ? form.phrases : byId("token")).focus();
}

function closeSettings() {
  if (document.body.classList.contains("in-settings")) {
    document.body.classList.remove("in-settings");
    scrollTo(0, scrolled);
  }
  byId("open-settings").focus({ preventScroll: true });
}

export function askForToken() {
  byId("token-field").hidden = false;
}

/** Offer the daemon's models, as `/v1/models` lists them. */
export function showModels(listed) {
  if (!listed.length || JSON.stringify(listed) === JSON.stringify(models)) return;
  models = listed;
  const chosen = form.model.value || recall("settings")?.model;
  form.model.replaceChildren(...models.map(({ name }) => html("option", { value: name }, name)));
  if (models.some(({ name }) => name === chosen)) form.model.value = chosen;
  showLanguages();
  describe();
}

function showLanguages() {
  const codes = chosenModel()?.languages ?? [];
  const names = new Intl.DisplayNames("en", { type: "language" });
  const options = codes.map((code) => html("option", { value: code }, names.of(code)));
  options.sort((a, b) => a.text.localeCompare(b.text));
  byId("language-field").hidden = codes.length < 2;
  form.language.replaceChildren(form.language.options[0], ...(codes.length < 2 ? [] : options));
  form.language.value = codes.length > 1 && codes.includes(chosenLanguage) ? chosenLanguage : "";
}

const chosenModel = () => models.find(({ name }) => name === form.model.value);

// Before the daemon has listed its models, the stored choice is all that there is to go by.
const wantsSpeakers = () => form.speakers.checked && chosenModel()?.speakers !== false;

const lines = (text) =>
  text
    .split("\n")
    .map((line) => line.trim())
    .filter((line) => /[^,;]/.test(line) && !COMMENT.test(line));

function jsonList(text, name) {
  try {
    return JSON.parse(text);
  } catch ({ message }) {
    throw new StreamError(`\`${name}\` starts as a JSON list, but is not one: ${message}`);
  }
}

/** The daemon would take such a line as a sentence, and leave the bracket out. */
function checkBrackets(text) {
  const at = text.split("\n").findIndex((line) => lines(line).length && UNCLOSED.test(line));
  if (at >= 0) throw new StreamError(`the grammar, line ${at + 1}: a bracket is never closed`);
}

/** Show what follows from the settings. A closed form still says what steers the words. */
function describe() {
  const inUse = ["phrases", "grammar"].filter((name) => lines(form[name].value).length);
  byId("open-settings").title = inUse.length
    ? `Settings: ${inUse.join(" and ")} in use`
    : "Settings";
  byId("open-settings").classList.toggle("in-use", inUse.length > 0);
  const lacksIt = chosenModel()?.revise === false;
  const isWanted = wantsSpeakers() || (chosenRevise ?? chosenModel()?.revise_by_default ?? true);
  form.revise.disabled = lacksIt || wantsSpeakers();
  form.revise.checked = !lacksIt && isWanted;
  form.speakers.disabled = chosenModel()?.speakers === false;
  byId("speakers-note").textContent = form.speakers.disabled
    ? "Needs the large model"
    : "Label who said what";
  byId("revise-note").textContent = lacksIt ? "This model has none" : "Fewer errors, for more CPU";
}

function store() {
  const entries = fields.map(({ name, type, checked }) => [
    name,
    type === "checkbox" ? checked : form[name].value,
  ]);
  const choices = { revise: chosenRevise, language: chosenLanguage };
  // Until the daemon has listed its models, the menu does not hold the one that was chosen.
  if (!models.length) choices.model = recall("settings")?.model;
  remember("settings", { ...Object.fromEntries(entries), ...choices });
}

function restore() {
  const stored = recall("settings") ?? {};
  for (const { name, type } of fields.filter(({ name }) => name in stored && name !== "model")) {
    const property = type === "checkbox" ? "checked" : "value";
    if (form[name][property] !== stored[name]) form[name][property] = stored[name];
  }
  [chosenRevise, chosenLanguage] = [stored.revise ?? null, stored.language ?? ""];
  showLanguages();
  describe();
}

restore();
// Another window's new phrases would otherwise be overwritten by the next change here.
addEventListener("storage", ({ key }) => key?.endsWith(" settings") && restore());
form.revise.addEventListener("input", () => (chosenRevise = form.revise.checked));
form.language.addEventListener("input", () => (chosenLanguage = form.language.value));
form.model.addEventListener("input", showLanguages);
byId("form").addEventListener("input", store);
byId("form").addEventListener("input", describe);
byId("form").onsubmit = (event) => event.preventDefault();
byId("open-settings").onclick = openSettings;
byId("close-settings").onclick = closeSettings;
byId("settings").addEventListener("keydown", ({ key }) => key === "Escape" && closeSettings());
