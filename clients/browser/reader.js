// The transcript on the page: a row for each paragraph, and one for the segment under way.

import { byId, clock, html, sureness } from "./elements.js";
import { revealTime, showFinal } from "./graph.js";
import { paragraphs } from "./paragraphs.js";
import { spaced } from "./scripts.js";
import { placeAt, shownWords, spoken } from "./words.js";

const SURE = 0.85;
const LIKELY = 0.55;
const LINGER_SECONDS = 0.5; // A word stays marked for this long into a pause.
const SLACK_PIXELS = 48;
const VOICE_COLOURS = 6;

export const isDoubtful = ({ confidence }) => confidence < SURE;

/** Sends the event `drawn` when its words have been made anew. */
export class Reader extends EventTarget {
  transcript = null;
  plain;
  paragraphs = [];
  /** The shown words. Each has its place as `at`, its `paragraph` and its `element`. */
  words = [];
  /** Whether the user is at work on some words, so that the page must not move by itself. */
  isHeld = false;
  #text = null;
  #rows = new Map(); // By all that a row shows.
  #wordOf = new WeakMap();
  #final = null;
  #marked = null;
  #lastMarked = null;

  /** Bring the page up to date. Only rows that differ are drawn, so a long text stays quick. */
  show(transcript = this.transcript, plain = this.plain) {
    const { text, partial, source, head } = transcript;
    const { bottom, height } = byId("transcript").getBoundingClientRect();
    const isAtEnd = height > 0 && bottom < room().bottom + SLACK_PIXELS;
    if (transcript !== this.transcript) this.#final = this.#marked = this.#lastMarked = null;
    const isNew = text !== this.#text || plain !== this.plain;
    [this.transcript, this.plain, this.#text] = [transcript, plain, text];
    if (isNew) this.#draw();
    this.#showPartial(partial ?? { words: [], stable: 0 });
    byId("welcome").hidden = Boolean(source || this.words.length) || !byId("partial").hidden;
    if (isAtEnd && !source && head.job && !this.isHeld) scrollToEnd();
  }

  wordAt(node) {
    return this.#wordOf.get(node.closest ? node : node.parentNode);
  }

  /** Give the elements of just these words a class. */
  highlight(name, words) {
    for (const element of byId("finals").querySelectorAll(`.${name}`))
      element.classList.remove(name);
    for (const { element } of words) element.classList.add(name);
  }

  /** Bring a word into view, with `below` pixels to spare, and show the graph that it is in. */
  reveal(word, below = 0) {
    const [{ top, bottom }, free] = [word.element.getBoundingClientRect(), room()];
    const middle = Math.max(free.top + 4, (free.top + free.bottom - below - (bottom - top)) / 2);
    if (top < free.top || bottom + below > free.bottom) scrollBy(0, top - middle);
    this.#showGraph(word.parts[0].final);
    revealTime(word.start);
  }

  /** Mark the word that is spoken at `seconds`, and keep it in view if the one before was. */
  mark(seconds) {
    const latest = this.words[placeAt(this.words, seconds)];
    const word = seconds < latest?.end + LINGER_SECONDS ? latest : null;
    if (word === this.#marked) return;
    byId("finals").querySelector("[aria-current]")?.removeAttribute("aria-current");
    this.#marked = word;
    if (!word) return;
    word.element.setAttribute("aria-current", "true");
    if (this.isHeld) return;
    const follows = !this.#lastMarked?.element.isConnected || isInView(this.#lastMarked);
    if (follows) this.reveal(word);
    this.#lastMarked = word;
  }

  /** Go to the next word that is marked, wherever the reader has scrolled to. */
  rejoin() {
    this.#lastMarked = null;
  }

  #draw() {
    const finalOf = (word) => word?.parts[0].final;
    const wasAtLast = this.#final === finalOf(this.words.at(-1));
    const [old, names] = [this.#rows, [...new Set(this.#text.speakers.values())]];
    this.paragraphs = paragraphs(this.#text, this.plain);
    this.words = this.paragraphs.flatMap(({ words }) => words);
    this.words.forEach((word, at) => (word.at = at));
    this.#rows = new Map();
    for (const paragraph of this.paragraphs) {
      const voice = names.indexOf(paragraph.speaker) % VOICE_COLOURS;
      const looks = paragraph.words.map((word) => [word.text, word.start, rating(word)]);
      let key = JSON.stringify([paragraph.speaker, voice, looks]);
      while (this.#rows.has(key)) key += " ";
      const row = old.get(key) ?? newRow(paragraph, voice);
      this.#rows.set(key, row);
      for (const [at, element] of [...row.lastChild.children].entries()) {
        this.#wordOf.set(element, Object.assign(paragraph.words[at], { element, paragraph }));
      }
    }
    for (const [key, row] of old) if (!this.#rows.has(key)) row.remove();
    let next = byId("finals").firstChild;
    for (const row of this.#rows.values()) {
      if (row === next) next = row.nextSibling;
      else byId("finals").insertBefore(row, next);
    }
    // Follow a speaker, unless the reader has gone back to an earlier sentence.
    const isFile = Boolean(this.transcript.source);
    const isGone = !this.words.some((word) => finalOf(word) === this.#final);
    const follows = isGone || (!isFile && wasAtLast && !this.isHeld);
    this.#showGraph(follows ? finalOf(this.words.at(isFile ? 0 : -1)) : this.#final, true);
    this.dispatchEvent(new Event("drawn"));
  }

  #showGraph(final, hasChanged = false) {
    if (final === this.#final && !hasChanged) return;
    this.#final = final;
    showFinal(
      final,
      this.#text.words.filter((word) => word.correction && word.final === final),
    );
  }

  #showPartial({ words, stable }) {
    const stableCount = shownWords(words.slice(0, stable), this.plain).length;
    const spans = shownWords(words, this.plain).map(({ text }, index) =>
      html("span", { class: index < stableCount ? "stable" : "tentative" }, text),
    );
    byId("partial").replaceChildren(
      html("span", { class: "stamp" }, clock(words[0]?.start ?? 0)),
      html("p", { dir: "auto" }, ...spaced(spans)),
    );
    byId("partial").hidden = !words.length;
  }
}

export const scrollToEnd = () => scrollTo(0, document.documentElement.scrollHeight);

/** The part of the window that the bars above and below the transcript leave free. */
const room = () => ({
  top: byId("toolbar").getBoundingClientRect().bottom,
  bottom: Math.min(innerHeight, byId("detail").getBoundingClientRect().top),
});

function isInView({ element }) {
  const [{ top, bottom }, free] = [element.getBoundingClientRect(), room()];
  return top >= free.top && bottom <= free.bottom;
}

/** Its buttons are no stops for the Tab key, or a long transcript would have hundreds. */
function newRow({ speaker, words }, voice) {
  const [start, { language }] = [clock(words[0].start), words[0].parts[0].final];
  const button = (name, title, text) => html("button", { class: name, title, tabindex: -1 }, text);
  const who = speaker
    ? button(`speaker voice-${voice}`, "Rename, or give this turn to another", speaker)
    : button("speaker nobody", "Say who is speaking", "");
  const spans = words.map((word) => html("span", rating(word), word.text));
  spans.at(-1).textContent = words.at(-1).text.trimEnd();
  const text = html("p", { dir: "auto", ...(language && { lang: language }) }, ...spaced(spans));
  return html("div", { class: "row" }, button("stamp", `Play from ${start}`, start), who, text);
}

/** A word's attributes. */
export function rating({ confidence, parts }) {
  if (parts[0].correction) {
    const { heard, words } = parts[0].correction;
    const isSame = heard === spoken(words);
    return { class: "corrected", title: isSame ? "Checked" : `Was “${heard}”` };
  }
  if (confidence == null) return {};
  const grade = confidence >= SURE ? "sure" : confidence >= LIKELY ? "likely" : "doubtful";
  return { class: grade, title: sureness(confidence) };
}
