// The transcript: a row for each final, and one for the segment under way.

import { byId, clock, html, percent, spaced } from "./elements.js";

const SURE = 0.85;
const LIKELY = 0.55;

export class Transcript {
  finals = [];
  #onSelect;
  #selected = null;

  constructor(onSelect) {
    this.#onSelect = onSelect;
  }

  showPartial({ words, stable }) {
    const spans = words.map(({ word }, index) =>
      html("span", { class: index < stable ? "settled" : "tentative" }, word),
    );
    const stamp = words.length ? clock(words[0].start) : "";
    this.#change(() => {
      byId("partial").replaceChildren(
        html("span", { class: "stamp" }, stamp),
        html("p", {}, ...spaced(spans)),
      );
      byId("partial").hidden = !words.length;
    });
  }

  dropPartial() {
    this.showPartial({ words: [], stable: 0 });
  }

  addFinal(final) {
    this.dropPartial();
    if (!final.words.length) return;
    const start = clock(final.words[0].start);
    const label = `Show the word graph at ${start}`;
    const stamp = html(
      "button",
      { class: "stamp", "aria-label": label, "aria-pressed": false },
      start,
    );
    const row = html(
      "div",
      { class: "row" },
      stamp,
      html("p", {}, ...spaced(final.words.map(rated))),
    );
    row.addEventListener("click", () => this.#select(row, final));
    // Follow the speaker, unless the reader has gone back to an earlier sentence.
    if (this.#selected === byId("finals").lastElementChild) this.#select(row, final);
    this.finals.push(final);
    this.#change(() => byId("finals").append(row));
  }

  clear() {
    this.finals = [];
    this.#selected = null;
    byId("finals").replaceChildren();
    this.dropPartial();
    this.#onSelect(null);
  }

  #select(row, final) {
    this.#selected?.firstChild.setAttribute("aria-pressed", false);
    row.firstChild.setAttribute("aria-pressed", true);
    this.#selected = row;
    this.#onSelect(final);
  }

  #change(edit) {
    const pane = byId("transcript");
    const atEnd = pane.scrollHeight - pane.scrollTop - pane.clientHeight < 48;
    edit();
    byId("welcome").hidden = this.finals.length > 0 || !byId("partial").hidden;
    for (const button of byId("actions").children) button.disabled = !this.finals.length;
    if (atEnd) pane.scrollTop = pane.scrollHeight;
  }
}

function rated({ word, confidence }) {
  if (confidence == null) return html("span", {}, word);
  const grade = confidence >= SURE ? "sure" : confidence >= LIKELY ? "likely" : "doubtful";
  return html("span", { class: grade, title: `${percent(confidence)} confident` }, word);
}
