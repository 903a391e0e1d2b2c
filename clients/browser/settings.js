// The form beside the transcript.

import { byId, html } from "./elements.js";

const lines = (id) =>
  byId(id)
    .value.split("\n")
    .map((line) => line.trim())
    .filter(Boolean);

/** The fields of an `update`, which may change while a stream runs. */
export function vocabulary() {
  const [phrases, sentences, text] = [lines("phrases"), lines("grammar"), byId("grammar").value];
  const isJsgf = /^\s*#JSGF|<[^<>]+>\s*=/i.test(text);
  return {
    phrases: phrases.length ? phrases : null,
    grammar: isJsgf ? text : sentences.length ? sentences : null,
  };
}

export function streamOptions() {
  return {
    ...vocabulary(),
    token: byId("token").value.trim(),
    model: byId("model").value || null,
    latency: document.querySelector("[name=latency]:checked").value,
  };
}

export function askForToken() {
  byId("token-field").hidden = false;
}

/** Fill the list of models, and say how the daemon is: ready, loading, locked or offline. */
export async function loadModels() {
  try {
    const token = byId("token").value.trim();
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch("v1/models", { headers, cache: "no-store" });
    if (response.status === 401) return "locked";
    if (response.status === 503) return "loading";
    const models = (await response.json()).models.filter(({ inputs }) => inputs.includes("audio"));
    const chosen = byId("model").value;
    const option = ({ name }) =>
      html("option", { value: name, ...(name === chosen && { selected: "" }) }, name);
    if (models.length) byId("model").replaceChildren(...models.map(option));
    return "ready";
  } catch {
    return "offline";
  }
}
