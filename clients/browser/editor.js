// The words that the user has chosen in the transcript, and the card below them that corrects them.

import { typedOver } from "./corrections.js";
import { byId, html, setText } from "./elements.js";
import { whenChosen } from "./graph.js";
import { laidOut } from "./matches.js";
import { isDoubtful, rating } from "./reader.js";
import { rivalsOf, rivalThrough } from "./rivals.js";
import { addPhrase, hasPhrase } from "./settings.js";
import { askWhoSpeaks } from "./speakers.js";
import { placeAt, shownWords, splitMarks, spoken } from "./words.js";

const MOST_RIVALS = 6;
const GAP_PIXELS = 6;

export class Editor {
  #reader;
  #player;
  #field = byId("word");
  #anchor = null; // Where the choice began. `#focus` is its other end, and both are shown words.
  #focus = null;
  #transcript = null;
  #rivals = []; // {text, change}
  #isTyping = false;

  constructor(reader, player) {
    [this.#reader, this.#player] = [reader, player];
    reader.addEventListener("drawn", () => this.#findAgain());
    new ResizeObserver(() => this.#place()).observe(byId("finals"));
    // Not `click`: leaving the field may redraw the word between the press and the release.
    byId("transcript").onmouseup = (event) => this.#onMouse(event);
    byId("finals").ondblclick = () => this.#focus && this.#startTyping();
    byId("finals").onkeydown = (event) => this.#onKey(event);
    this.#field.onkeydown = (event) => this.#onFieldKey(event);
    this.#field.onfocus = () => player.isPlaying && player.pause();
    this.#field.oninput = () => (this.#isTyping = true);
    this.#field.onblur = () => this.commit();
    // The card's buttons leave the focus alone, so that half-typed text is not taken as a correction.
    byId("card").onmousedown = (event) => event.target.closest("button") && event.preventDefault();
    byId("card").addEventListener("keydown", ({ key }) => key === "Escape" && this.#leaveField());
    byId("to-phrases").onclick = () => this.#addPhrase();
    byId("who").onclick = () => this.#askWhoSpeaks();
    byId("remove").onclick = () => this.#type("");
    byId("accept").onclick = () => this.#accept();
    whenChosen((final, arc) => this.#apply(rivalThrough(this.#words, final, arc)));
  }

  /** Keep what is being typed, if anything is. */
  commit() {
    if (this.#isTyping && this.#focus) this.#type(this.#field.value, false);
  }

  close() {
    this.commit();
    this.#choose(null);
  }

  /** Go to the next doubtful word, or with a `step` of -1 to the one before, and play it. */
  nextDoubt(step) {
    this.commit();
    const doubts = this.#reader.words.filter(isDoubtful);
    if (step < 0) doubts.reverse();
    const word = doubts.find(({ at }) => step * (at - this.#focus?.at) > 0) ?? doubts[0];
    if (!word) return;
    this.#choose(word);
    byId("finals").focus({ preventScroll: true });
    this.#player.playWord(word);
  }

  /** `action` is undo or redo. The place that it changes is shown. */
  step(action) {
    this.commit();
    const [change] = this.#reader.transcript[action]();
    this.#reader.show();
    if (change?.start === undefined) return;
    const word = this.#wordNear(change.start);
    if (this.#focus) this.#choose(word);
    else if (word) this.#reader.reveal(word);
  }

  get isTyping() {
    return this.#isTyping;
  }

  get #words() {
    return this.#reader.transcript.text.words;
  }

  get #chosen() {
    const [first, last] = [this.#anchor.at, this.#focus.at].sort((a, b) => a - b);
    return this.#reader.words.slice(first, last + 1);
  }

  #wordNear(seconds) {
    return this.#reader.words[Math.max(0, placeAt(this.#reader.words, seconds + 0.001))] ?? null;
  }

  /** A choice of several words stays within one paragraph. */
  #choose(focus, anchor = focus) {
    [this.#focus, this.#anchor] = [focus, anchor?.paragraph === focus?.paragraph ? anchor : focus];
    [this.#transcript, this.#isTyping] = [this.#reader.transcript, false];
    this.#draw();
    if (focus) this.#reader.reveal(focus, byId("card").offsetHeight + GAP_PIXELS);
  }

  #findAgain() {
    const again = (word) => {
      if (!word || this.#transcript !== this.#reader.transcript) return null;
      const same = this.#reader.words[word.at];
      return same?.start === word.start ? same : this.#wordNear(word.start);
    };
    [this.#focus, this.#anchor] = [again(this.#focus), again(this.#anchor)];
    this.#draw();
  }

  #draw() {
    const chosen = this.#focus ? this.#chosen : [];
    this.#reader.highlight("chosen", chosen);
    this.#reader.isHeld = chosen.length > 0;
    this.#isTyping &&= chosen.length > 0;
    byId("card").hidden = !chosen.length;
    if (!chosen.length) return;
    const [text, { title = "" }] = [laidOut(chosen).text.trim(), rating(chosen[0])];
    if (!this.#isTyping) this.#field.value = text;
    setText("rating", chosen.length > 1 ? `${chosen.length} words` : title);
    setText("spoken", `${text} ${title}`);
    this.#drawRivals(chosen, text);
    byId("to-phrases").hidden = !this.#phrase || hasPhrase(this.#phrase);
    this.#place();
  }

  #drawRivals(chosen, own) {
    const changes = chosen.length > 1 ? [] : rivalsOf(this.#words, chosen[0]);
    const textOf = ({ words }) => laidOut(shownWords(words, this.#reader.plain)).text.trim();
    const rivals = changes.map((change) => ({ change, text: textOf(change) }));
    // A deletion has its own button.
    this.#rivals = rivals.filter(({ text }) => text && text !== own).slice(0, MOST_RIVALS);
    const buttons = this.#rivals.map(({ text, change }) => {
      const button = html(
        "button",
        { class: "rival", tabindex: -1, title: `Instead of “${change.heard}”` },
        text,
      );
      button.onclick = () => this.#apply(change);
      button.onpointerenter = () => this.#showReach(change);
      button.onpointerleave = () => this.#showReach(null);
      return button;
    });
    byId("rivals").replaceChildren(...buttons);
    this.#showReach(null);
  }

  /** A rival may take the place of the neighbours too. */
  #showReach(change) {
    const isReached = ({ start, end }) => start < change.end && end > change.start;
    this.#reader.highlight("reached", change ? this.#focus.paragraph.words.filter(isReached) : []);
  }

  #place() {
    if (!this.#focus) return;
    const [card, area] = [byId("card"), byId("transcript").getBoundingClientRect()];
    const [first, last] = [this.#chosen[0], this.#chosen.at(-1)].map(
      ({ element }) => element.getClientRects()[0],
    );
    if (!first || !last) return;
    const left = Math.min(first.left - area.left - 12, area.width - card.offsetWidth - GAP_PIXELS);
    card.style.left = `${Math.max(GAP_PIXELS, left)}px`;
    card.style.top = `${last.bottom - area.top + GAP_PIXELS}px`;
  }

  #apply(change, takesFocus = true) {
    this.#isTyping = false;
    if (!change) return;
    this.#reader.transcript.edit([change]);
    this.#reader.show();
    if (!takesFocus) return;
    // After a deletion, the next word is chosen.
    const next = change.words.length
      ? null
      : this.#reader.words.find(({ start }) => start >= change.start);
    this.#choose(next ?? this.#wordNear(change.start));
    byId("finals").focus({ preventScroll: true });
  }

  #type(text, takesFocus = true) {
    const rival = this.#rivals.find((rival) => rival.text === text && this.#offered === rival);
    const change = rival?.change ?? typedOver(this.#words, this.#chosen, text, this.#reader.plain);
    this.#apply(change, takesFocus);
  }

  /** The rival that the arrow keys have put in the field. */
  get #offered() {
    return this.#rivals[
      [...byId("rivals").children].findIndex((button) => button.matches(".offered"))
    ];
  }

  /** Text that was left as it is has been checked, and is no longer doubtful. */
  #accept() {
    if (this.#isTyping || this.#chosen.some(isDoubtful)) this.#type(this.#field.value);
    else this.#leaveField();
  }

  #leaveField() {
    this.#isTyping = false;
    this.#draw();
    byId("finals").focus({ preventScroll: true });
  }

  /** The letters are selected, so that typing keeps the punctuation. */
  #startTyping() {
    const [opening, word] = splitMarks(this.#field.value);
    this.#field.focus({ preventScroll: true });
    this.#field.setSelectionRange(opening.length, opening.length + word.length);
  }

  #offer(step) {
    const count = this.#rivals.length + 1;
    const at = ((this.#rivals.indexOf(this.#offered) + 1 + step + count) % count) - 1;
    [...byId("rivals").children].forEach((button, n) =>
      button.classList.toggle("offered", n === at),
    );
    this.#field.value = this.#rivals[at]?.text ?? laidOut(this.#chosen).text.trim();
    this.#isTyping = at >= 0;
    this.#showReach(this.#rivals[at]?.change);
    this.#startTyping();
  }

  /** What the user put here, if it is not what was heard. */
  get #phrase() {
    const { heard, words = [] } = this.#focus.parts[0].correction ?? {};
    if (heard === spoken(words) && !/\p{Lu}/u.test(words[0].written)) return "";
    return splitMarks(laidOut(shownWords(words, false)).text.replaceAll("|", " "))[1];
  }

  #addPhrase() {
    addPhrase(this.#phrase);
    this.#leaveField();
  }

  /** One word stands for all from it to the end of its paragraph. */
  #askWhoSpeaks() {
    this.commit();
    const { words } = this.#focus.paragraph;
    const turn = this.#chosen.length > 1 ? this.#chosen : words.slice(words.indexOf(this.#focus));
    askWhoSpeaks(this.#reader.transcript, turn);
  }

  #onMouse({ target, button, shiftKey }) {
    if (button || byId("card").contains(target)) return;
    const [reader, selection] = [this.#reader, getSelection()];
    const [word, lead] = [reader.wordAt(target), target.closest("#finals button")];
    if (lead) {
      const { paragraph } = reader.wordAt(lead.parentNode.lastChild.firstChild);
      this.#choose(null);
      if (lead.matches(".speaker")) {
        return askWhoSpeaks(reader.transcript, paragraph.words, paragraph.words[0].speaker);
      }
      reader.reveal(paragraph.words[0]);
      this.#player.playFrom(paragraph.words[0].start);
    } else if (word && shiftKey && this.#anchor?.paragraph === word.paragraph) {
      selection.removeAllRanges();
      this.#choose(word, this.#anchor);
    } else if (!selection.isCollapsed && byId("finals").contains(selection.anchorNode)) {
      // The text stays selected, to be copied.
      const [anchor, focus] = [selection.anchorNode, selection.focusNode].map((node) =>
        reader.wordAt(node),
      );
      this.#choose(anchor && anchor.paragraph === focus?.paragraph ? focus : null, anchor);
    } else {
      this.#choose(word ?? null);
      if (word && this.#player.isPlaying) this.#player.playFrom(word.start);
      else if (word) this.#player.playWord(word);
    }
    byId("finals").focus({ preventScroll: true });
  }

  #onKey(event) {
    const { key, shiftKey, ctrlKey, metaKey, altKey } = event;
    const isCommand = (ctrlKey || metaKey) && !event.getModifierState("AltGraph");
    if (isCommand || (altKey && key.length > 1) || !this.#reader.words.length) return;
    const target = this.#moved(key);
    if (target) {
      this.#choose(target, (shiftKey && this.#anchor) || target);
      if (!this.#player.isPlaying) this.#player.moveTo(target.start);
    } else if (!this.#focus) return;
    else if (key === "Escape") this.#choose(null);
    else if (key === "Delete" || key === "Backspace") this.#type("");
    else if (key === "Enter" || key === "F2") this.#startTyping();
    else {
      // The key's letter goes on into the field.
      if (/^(\S|Dead|Process)$/u.test(key)) this.#startTyping();
      return;
    }
    event.preventDefault();
  }

  /** The word that a key moves to. Without a choice, that is the one being played, or in view. */
  #moved(key) {
    const [{ words }, focus] = [this.#reader, this.#focus];
    if (!/^(Arrow|Home|End)/.test(key)) return null;
    const box = ({ element }) => element.getClientRects()[0] ?? element.getBoundingClientRect();
    if (!focus) {
      if (!/Left|Right/.test(key)) return null;
      const edge = byId("toolbar").getBoundingClientRect().bottom;
      const marked = words.find(({ element }) => element.hasAttribute("aria-current"));
      return marked ?? words.find((word) => box(word).top >= edge) ?? words.at(-1);
    }
    if (key === "Home" || key === "End") return focus.paragraph.words.at(key === "Home" ? 0 : -1);
    const step = /Left|Up/.test(key) ? -1 : 1;
    if (/Left|Right/.test(key)) return words[focus.at + step] ?? focus;
    const isLevel = (a, b) => Math.abs(box(a).top - box(b).top) < box(a).height / 2;
    let at = focus.at;
    while (words[at] && isLevel(focus, words[at])) at += step;
    const line = [];
    for (; words[at] && isLevel(line[0] ?? words[at], words[at]); at += step) line.push(words[at]);
    const distance = (word) => Math.abs(box(word).left - box(focus).left);
    return line.sort((a, b) => distance(a) - distance(b))[0] ?? focus;
  }

  #onFieldKey(event) {
    if (event.isComposing) return;
    if (event.key === "Enter") this.#accept();
    else if (event.key === "ArrowDown") this.#offer(1);
    else if (event.key === "ArrowUp") this.#offer(-1);
    else return;
    event.preventDefault();
  }
}
