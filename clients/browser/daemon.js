// The page's streams, and the badge that says how the daemon is.

import { byId } from "./elements.js";
import { notify, sentence, withdraw } from "./notices.js";
import { askForToken, showModels, streamOptions, token } from "./settings.js";
import { Stream } from "./streamdp.js";

const ALTERNATIVES = 5;
const RECHECK_MS = 2000;
const STATES = {
  ready: "Daemon ready",
  loading: "Loading the model",
  locked: "Token needed",
  offline: "Daemon offline",
  reconnecting: "Reconnecting",
};
// Warnings about the Phrases and Grammar boxes, which the next edit there makes stale.
const ABOUT_VOCABULARY = /phrase|grammar|unpronounceable|update_refused/;

let timer;

/** A stream with the form's settings, and `fields` in their place. */
export function openStream(fields) {
  return new Stream({ ...streamOptions(), nbest: ALTERNATIVES, activity: true, ...fields });
}

/** A stream's events. Its warnings are shown, led by `name` if it is a file's. */
export async function* eventsOf(stream, name) {
  try {
    for await (const event of stream) {
      if (event.type === "ready") showState("ready");
      if (event.type === "warning") warn(event, name);
      yield event;
    }
  } finally {
    checkDaemon();
  }
}

export async function checkDaemon() {
  const state = await askDaemon();
  showState(state);
  if (state === "locked") askForToken();
  clearTimeout(timer);
  if (state === "loading" || state === "offline") timer = setTimeout(checkDaemon, RECHECK_MS);
}

async function askDaemon() {
  try {
    const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
    const response = await fetch("v1/models", { headers, cache: "no-store" });
    if (response.status === 401) return "locked";
    if (response.status === 503) return "loading";
    showModels((await response.json()).models.filter(({ inputs }) => inputs.includes("audio")));
    return "ready";
  } catch {
    return "offline";
  }
}

function warn({ code, message }, name) {
  if (code === "reconnecting" || code === "resumed") {
    const about = { topic: "connection" };
    withdraw(about.topic);
    showState(code === "resumed" ? "ready" : code);
    if (code === "resumed") notify("Connected again. Nothing was lost.", "good", about);
    else notify("The connection was lost. Reconnecting; your audio is kept.", "warning", about);
  } else if (ABOUT_VOCABULARY.test(code)) {
    notify(sentence(message), "warning", { topic: "vocabulary" });
  } else notify(`${name ? `${name}: ` : ""}${sentence(message)}`, "warning");
}

function showState(state) {
  byId("daemon").dataset.state = state;
  byId("daemon").textContent = STATES[state];
}
