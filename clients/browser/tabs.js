// A tab for the dictation and one for each file, and the tabs of the panel below the transcript.

import { byId, html } from "./elements.js";

const tabs = new Map(); // By transcript.

export function addTab(transcript, onChoose, onClose) {
  const name = transcript.source?.name ?? "Dictation";
  const choose = html("button", { title: name }, name);
  const tab = html("span", { class: "tab" }, choose);
  choose.onclick = () => onChoose(transcript);
  if (transcript.source) {
    const close = html("button", { class: "close", "aria-label": `Close ${name}` }, "×");
    tab.appendChild(close).onclick = () => onClose(transcript);
  }
  tabs.set(transcript, byId("tabs").appendChild(tab));
}

export function removeTab(transcript) {
  tabs.get(transcript)?.remove();
  tabs.delete(transcript);
}

/** The transcripts that have a tab, in order. */
export const tabbed = () => [...tabs.keys()];

export function markTabs(shown) {
  for (const [transcript, tab] of tabs) {
    tab.dataset.state = transcript.state;
    tab.firstChild.setAttribute("aria-pressed", transcript === shown);
  }
}

export function revealTab(transcript) {
  byId("tabs").scrollLeft = tabs.get(transcript).offsetLeft - byId("tabs").offsetLeft;
}

/** Show one pane of the panel, or fold it away if `name` is null. */
function showPane(name) {
  byId("detail").dataset.pane = name ?? "";
  for (const button of byId("panes").children) {
    button.setAttribute("aria-pressed", button.value === name);
  }
  byId("fold").setAttribute("aria-expanded", Boolean(name));
}

for (const button of byId("panes").children) button.onclick = () => showPane(button.value);
byId("fold").onclick = () => showPane(byId("detail").dataset.pane ? null : "graph");
showPane(matchMedia("(max-width: 620px), (max-height: 480px)").matches ? null : "graph");
