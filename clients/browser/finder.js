// The bar that finds and replaces text.

import { byId, setText } from "./elements.js";
import { matches, replacements } from "./matches.js";
import { notify, withdraw } from "./notices.js";
import { addPhrase, hasPhrase } from "./settings.js";

export class Finder {
  #reader;
  #found = [];
  #at = 0;

  constructor(reader) {
    this.#reader = reader;
    reader.addEventListener("drawn", () => this.#search());
    byId("query").oninput = byId("whole-words").oninput = () => {
      this.#search();
      this.#go(0);
    };
    byId("find-next").onclick = () => this.#go(this.#at + 1);
    byId("find-previous").onclick = () => this.#go(this.#at - 1);
    byId("replace").onclick = () => this.#replaceOne();
    byId("replace-all").onclick = () => this.#replaceAll();
    byId("close-finder").onclick = () => this.#close();
    byId("finder").onkeydown = ({ key, shiftKey, target, isComposing }) => {
      if (key === "Escape") this.#close();
      if (key !== "Enter" || isComposing) return;
      if (target === byId("query")) this.#go(this.#at + (shiftKey ? -1 : 1));
      if (target === byId("replacement")) this.#replaceOne();
    };
  }

  open() {
    byId("finder").hidden = false;
    byId("query").focus();
    byId("query").select();
    this.#search();
  }

  #close() {
    byId("finder").hidden = true;
    this.#search();
    byId("finals").focus({ preventScroll: true });
  }

  #search() {
    const query = byId("finder").hidden ? "" : byId("query").value;
    this.#found = matches(this.#reader.paragraphs, query, byId("whole-words").checked);
    this.#reader.highlight(
      "found",
      this.#found.flatMap(({ words }) => words),
    );
    this.#mark(Math.min(this.#at, this.#found.length - 1));
  }

  #mark(at) {
    const count = this.#found.length;
    this.#at = count ? (at + count) % count : 0;
    this.#reader.highlight("current", this.#found[this.#at]?.words ?? []);
    setText("count", count ? `${this.#at + 1} of ${count}` : byId("query").value.trim() && "None");
    for (const id of ["find-next", "find-previous", "replace", "replace-all"])
      byId(id).disabled = !count;
  }

  #go(at) {
    this.#mark(at);
    if (this.#found.length) this.#reader.reveal(this.#found[this.#at].words[0]);
  }

  #replace(found) {
    const [{ transcript, plain }, [query, text]] = [
      this.#reader,
      ["query", "replacement"].map((id) => byId(id).value.trim()),
    ];
    transcript.edit(replacements(transcript.text.words, found, query, text, plain));
    this.#reader.show();
    // A button that has just been disabled would leave the keyboard nowhere.
    if (!this.#found.length) byId("replacement").focus();
  }

  /** What was put in may match too, so the next match is the first after it. */
  #replaceOne() {
    const match = this.#found[this.#at];
    if (!match) return;
    this.#replace([match]);
    this.#go(
      Math.max(
        0,
        this.#found.findIndex(({ words }) => words[0].start >= match.words.at(-1).end - 1e-6),
      ),
    );
  }

  #replaceAll() {
    const [count, text] = [this.#found.length, byId("replacement").value.trim()];
    this.#replace(this.#found);
    const action =
      text && !hasPhrase(text) ? { label: "Add to Phrases", run: () => addPhrase(text) } : null;
    withdraw("replaced");
    notify(`Replaced in ${count} ${count > 1 ? "places" : "place"}.`, "good", {
      topic: "replaced",
      action,
    });
  }
}
