// The page's streams, and the badge that says how the daemon is.

import { byId, setText } from "./elements.js";
import { explain } from "./messages.js";
import { state, withdraw } from "./notices.js";
import { askForToken, showModels, token } from "./settings.js";
import { Stream } from "./streamdp.js";

const RECHECK_MS = 2000;
const PATIENCE_MS = 10000;
const STATES = {
  ready: "Daemon ready",
  loading: "Loading the model",
  locked: "Token needed",
  offline: "Daemon offline",
};

const waiting = [];
let timer;
let checks = 0;

/** It does not reconnect. The page does that itself, from what it has stored. */
export const openStream = (fields) => new Stream({ ...fields, token: token(), retrySeconds: 0 });

/** Waits for the next check that finds the daemon ready. */
export const whenReady = () => new Promise((resolve) => waiting.push(resolve));

/** Why a stream failed, now that the badge is up to date. */
export async function explainOutage(error) {
  await checkDaemon();
  const isBlocked = error.code === "unreachable" && byId("daemon").dataset.state === "ready";
  return isBlocked
    ? "The daemon runs, but its websocket is blocked, perhaps by a proxy."
    : explain(error);
}

export async function checkDaemon() {
  const check = ++checks;
  clearTimeout(timer);
  const found = await askDaemon();
  if (check !== checks) return;
  timer = setTimeout(checkDaemon, RECHECK_MS);
  byId("daemon").dataset.state = found;
  if (found === "locked" && byId("daemon").textContent !== STATES.locked) {
    askForToken();
    state("token", "warning", explain({ code: "unauthorized" }));
  }
  setText("daemon", STATES[found]);
  if (found !== "ready") return;
  withdraw("token", "no daemon");
  for (const resolve of waiting.splice(0)) resolve();
}

async function askDaemon() {
  try {
    const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const response = await fetch("v1/models", { headers, signal, cache: "no-store" });
    if (response.status === 401) return "locked";
    // A proxy answers 503 too, for a daemon that has gone.
    if (response.status === 503)
      return /loading/.test(await response.text()) ? "loading" : "offline";
    showModels((await response.json()).models.filter(({ inputs }) => inputs.includes("audio")));
    return "ready";
  } catch {
    return "offline";
  }
}
