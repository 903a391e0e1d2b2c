// A tab for the dictation and one for each file, and the tabs of the panel below the transcript.

import { byId, html } from "./elements.js";

const tabs = new Map(); // By transcript.

/** Only the shown tab is a stop for the Tab key. The arrow keys reach the others. */
export function showTabs(transcripts, shown, onChoose, onClose) {
  const before = [...tabs.keys(), byId("tabs").querySelector("[aria-pressed=true]")];
  for (const [transcript, tab] of tabs) {
    if (!transcripts.includes(transcript) && tabs.delete(transcript)) tab.remove();
  }
  for (const [at, transcript] of transcripts.entries()) {
    if (!tabs.has(transcript)) {
      tabs.set(transcript, newTab(transcript, onChoose, onClose));
      byId("tabs").insertBefore(tabs.get(transcript), byId("tabs").children[at] ?? null);
    }
    const [tab, { job, run }] = [tabs.get(transcript), transcript.head];
    const underWay = transcript.reached === null ? "waiting" : "reading";
    tab.dataset.state = job ? underWay : run.isWhole ? "done" : "stopped";
    tab.firstChild.setAttribute("aria-pressed", transcript === shown);
    for (const button of tab.children) button.tabIndex = transcript === shown ? 0 : -1;
  }
  if (before.pop() !== tabs.get(shown).firstChild || before.length !== tabs.size) reveal();
}

function newTab(transcript, onChoose, onClose) {
  const { name, source } = transcript;
  const choose = html("button", { title: name }, name);
  const tab = html("span", { class: "tab" }, choose);
  choose.onclick = () => onChoose(transcript);
  choose.onkeydown = (event) => {
    const neighbour = { ArrowLeft: tab.previousSibling, ArrowRight: tab.nextSibling }[event.key];
    if (!neighbour) return;
    event.preventDefault();
    neighbour.firstChild.click();
    neighbour.firstChild.focus({ preventScroll: true });
  };
  if (source) {
    const close = html("button", { class: "close", "aria-label": `Close ${name}` }, "×");
    tab.appendChild(close).onclick = () => onClose(transcript);
  }
  return tab;
}

/** The shown tab goes in the middle, so that both of its neighbours can be reached. */
function reveal() {
  const [bar, tab] = [byId("tabs"), byId("tabs").querySelector("[aria-pressed=true]")?.parentNode];
  if (tab) bar.scrollLeft = tab.offsetLeft - (bar.clientWidth - tab.offsetWidth) / 2;
}

/** Show one pane of the panel, or fold it away if `name` is null. */
function showPane(name) {
  byId("detail").dataset.pane = name ?? "";
  for (const button of byId("panes").children) {
    button.setAttribute("aria-pressed", button.value === name);
  }
  byId("fold").setAttribute("aria-expanded", Boolean(name));
}

const SMALL = matchMedia("(max-width: 620px), (max-height: 480px)");
SMALL.onchange = () => showPane(SMALL.matches ? null : "graph");
SMALL.onchange();
for (const button of byId("panes").children) button.onclick = () => showPane(button.value);
byId("fold").onclick = () => showPane(byId("detail").dataset.pane ? null : "graph");
new ResizeObserver(reveal).observe(byId("tabs"));
