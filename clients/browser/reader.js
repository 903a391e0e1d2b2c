// The transcript on the page: a row for each final, and one for the segment under way.

import { byId, clock, html, percent } from "./elements.js";
import { revealTime, showFinal } from "./graph.js";
import { spaced } from "./scripts.js";
import { placeAt, shownWords } from "./words.js";

const SURE = 0.85;
const LIKELY = 0.55;
const LINGER_SECONDS = 0.5; // A word stays marked for this long into a pause.
const SLACK_PIXELS = 48;

export class Reader {
  #onSeek;
  #finals = null;
  #plain;
  #rows = []; // {final, element}
  #words = []; // {start, end, element, row}
  #selected = null;
  #marked = null;
  #lastMarked = null;

  /** `onSeek` gets the time of a word or a row that was chosen. */
  constructor(onSeek) {
    this.#onSeek = onSeek;
  }

  /** Bring the page up to date. Only new finals are drawn, so a long transcript stays quick. */
  show({ finals, partial, source }, plain) {
    const isAtEnd =
      byId("transcript").getBoundingClientRect().bottom < room().bottom + SLACK_PIXELS;
    if (finals !== this.#finals || plain !== this.#plain) this.#reset(finals, plain);
    // Follow a speaker, unless the reader has gone back to an earlier sentence.
    const follows = !this.#selected || (!source && this.#selected === this.#rows.at(-1));
    for (const final of finals.slice(this.#rows.length)) this.#addRow(final);
    if (follows) this.#select(this.#rows.at(source ? 0 : -1) ?? null);
    this.#showPartial(partial ?? { words: [], stable: 0 });
    byId("welcome").hidden = Boolean(source) || finals.length > 0 || !byId("partial").hidden;
    if (isAtEnd && !source) scrollToEnd();
  }

  /** Mark the word that is spoken at `seconds`, and keep it in view if the one before was. */
  mark(seconds) {
    const latest = this.#words[placeAt(this.#words, seconds)];
    const word = seconds < latest?.end + LINGER_SECONDS ? latest : null;
    if (word === this.#marked) return;
    this.#marked?.element.removeAttribute("aria-current");
    this.#marked = word;
    if (!word) return;
    word.element.setAttribute("aria-current", "true");
    if (!isInView(word) && (!this.#lastMarked || isInView(this.#lastMarked))) {
      word.element.scrollIntoView({ block: "center" });
    }
    this.#lastMarked = word;
    this.#select(word.row);
    revealTime(word.start);
  }

  /** Go to the next word that is marked, wherever the reader has scrolled to. */
  rejoin() {
    this.#lastMarked = null;
  }

  #reset(finals, plain) {
    [this.#finals, this.#plain, this.#rows, this.#words] = [finals, plain, [], []];
    this.#select(null);
    this.#marked = this.#lastMarked = null;
    byId("finals").replaceChildren();
  }

  #addRow(final) {
    const words = shownWords(final.words, this.#plain).map((word) => ({
      ...word,
      element: rated(word),
    }));
    const start = clock(final.words[0].start);
    const label = { "aria-label": `Go to the sentence at ${start}`, "aria-pressed": false };
    const stamp = html("button", { class: "stamp", ...label }, start);
    const text = html("p", {}, ...spaced(words.map(({ element }) => element)));
    const row = { final, element: html("div", { class: "row" }, stamp, text) };
    row.element.onclick = ({ target }) => {
      if (target !== stamp && !getSelection().isCollapsed) return; // Text is being selected.
      this.#select(row);
      const word = target === stamp ? words[0] : words.find(({ element }) => element === target);
      if (!word) return;
      revealTime(word.start);
      this.#onSeek(word.start);
    };
    this.#rows.push(row);
    this.#words.push(...words.map((word) => ({ ...word, row })));
    byId("finals").append(row.element);
  }

  #showPartial({ words, stable }) {
    const stableCount = shownWords(words.slice(0, stable), this.#plain).length;
    const spans = shownWords(words, this.#plain).map(({ text }, index) =>
      html("span", { class: index < stableCount ? "stable" : "tentative" }, text),
    );
    byId("partial").replaceChildren(
      html("span", { class: "stamp" }, clock(words[0]?.start ?? 0)),
      html("p", {}, ...spaced(spans)),
    );
    byId("partial").hidden = !words.length;
  }

  #select(row) {
    if (row === this.#selected) return;
    this.#selected?.element.firstChild.setAttribute("aria-pressed", false);
    row?.element.firstChild.setAttribute("aria-pressed", true);
    this.#selected = row;
    showFinal(row?.final);
  }
}

export const scrollToEnd = () => scrollTo(0, document.documentElement.scrollHeight);

/** The part of the window that the bars above and below the transcript leave free. */
const room = () => ({
  top: byId("toolbar").getBoundingClientRect().bottom,
  bottom: byId("detail").getBoundingClientRect().top,
});

function isInView({ element }) {
  const [{ top, bottom }, free] = [element.getBoundingClientRect(), room()];
  return top >= free.top && bottom <= free.bottom;
}

function rated({ text, confidence }) {
  if (confidence == null) return html("span", {}, text);
  const grade = confidence >= SURE ? "sure" : confidence >= LIKELY ? "likely" : "doubtful";
  return html("span", { class: grade, title: `${percent(confidence)} confident` }, text);
}
