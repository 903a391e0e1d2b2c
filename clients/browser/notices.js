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
  remove((other) => !action && textOf(other) === text);
  byId("notices").prepend(notice);
}

/** Make these the topic's only notices. One that is there already stays, and is not said again. */
export function state(topic, kind, ...texts) {
  remove((notice) => notice.dataset.topic === topic && !texts.includes(textOf(notice)));
  const present = [...byId("notices").children].map(textOf);
  for (const text of texts) if (!present.includes(text)) notify(text, kind, { topic });
}

export function withdraw(...topics) {
  remove((notice) => topics.includes(notice.dataset.topic));
}

const textOf = (notice) => notice.firstChild.textContent;

function remove(isUnwanted) {
  for (const notice of [...byId("notices").children].filter(isUnwanted)) notice.remove();
}
