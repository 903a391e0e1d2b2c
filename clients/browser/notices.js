// Errors and warnings, in a list above the transcript.

import { byId, html } from "./elements.js";

/**
 * `kind` is error, warning or good. `topic` is a name to withdraw the notice by; the usual one,
 * `job`, lasts until the next recording or file. `action` is a button's {label, run}.
 */
export function notify(text, kind, { topic = "job", action } = {}) {
  const line = html("p", {}, text);
  const notice = html("div", { class: `notice ${kind}`, "data-topic": topic }, line);
  if (action) {
    const button = notice.appendChild(html("button", { class: "plain" }, action.label));
    button.onclick = () => {
      notice.remove();
      action.run();
    };
  }
  const dismiss = html("button", { class: "close", "aria-label": "Dismiss" }, "×");
  notice.appendChild(dismiss).onclick = () => notice.remove();
  remove((other) => !action && other.firstChild.textContent === text);
  byId("notices").prepend(notice);
}

export function withdraw(...topics) {
  remove((notice) => topics.includes(notice.dataset.topic));
}

/** A message of the daemon's or the client's, as a sentence. */
export const sentence = (text) =>
  text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");

export function explain({ code, message }) {
  if (code === "unauthorized") return "This daemon needs a valid token. Enter one under Settings.";
  if (code === "unreachable") {
    return `${sentence(message)} Check that it is running, and that any proxy passes websockets on.`;
  }
  if (code === "connection_lost") return `${sentence(message)} The words so far are kept.`;
  return sentence(message);
}

function remove(isUnwanted) {
  for (const notice of [...byId("notices").children].filter(isUnwanted)) notice.remove();
}
