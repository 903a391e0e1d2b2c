// All the transcripts that this browser holds, kept the same in each of its windows.

import { readAll, recall, remember, write, writeFile } from "./storage.js";
import { Transcript } from "./transcript.js";
import { listen, uniqueName } from "./windows.js";

/** Sends the event `change` whenever one of its transcripts does. */
class Library extends EventTarget {
  #transcripts = new Map();
  dictation = this.#withId("dictation");

  /** The dictation, and then the files in the order in which they were opened. */
  get all() {
    const files = [...this.#transcripts.values()].filter(({ source }) => source);
    return [this.dictation, ...files.sort((a, b) => (a.id < b.id ? -1 : 1))];
  }

  async load() {
    const loaded = this.#read();
    const hear = (take) => (news) => loaded.then(() => take(this.#withId(news.id), news));
    listen(
      "records",
      hear((transcript, { changes }) => transcript.take(changes)),
    );
    listen(
      "file",
      hear((transcript, { file }) => transcript.update({ file })),
    );
    await loaded;
    await this.dictation.create(null);
    addEventListener("pagehide", () => this.#leave());
    // Another window's leftovers are stored at once, before they can go stale.
    addEventListener("storage", () => this.#keepLeftovers());
    this.#keepLeftovers();
  }

  add(file) {
    const [transcript, { name, size, lastModified }] = [this.#withId(uniqueName()), file];
    transcript.create({ name, size, lastModified });
    transcript.attach(file);
    return transcript;
  }

  /** Bring back a cleared dictation. If there is a new one by now, the old one becomes a file. */
  async restoreDictation(copy) {
    const { head, recording } = this.dictation;
    const isEmpty = !head.job && !head.run.count && !recording.seconds;
    const transcript = isEmpty ? this.dictation : this.#withId(uniqueName());
    if (!isEmpty) {
      const source = { name: "Earlier dictation.wav", size: copy.sound?.size, lastModified: 0 };
      const records = copy.records.filter(([key]) => key[1] !== "sound");
      copy = { ...copy, head: { ...copy.head, source }, records };
    }
    await transcript.restore(copy);
    return transcript;
  }

  #withId(id) {
    if (!this.#transcripts.has(id)) {
      const transcript = new Transcript(id);
      transcript.addEventListener("change", () => this.dispatchEvent(new Event("change")));
      this.#transcripts.set(id, transcript);
    }
    return this.#transcripts.get(id);
  }

  async #read() {
    // A file is stored after its head, so one that is read first and has none is truly left over.
    const files = await readAll("files");
    const records = Map.groupBy(await readAll("records"), ([[id]]) => id);
    for (const [id, changes] of records) {
      if (changes.some(([key]) => key[1] === "head")) this.#withId(id).take(changes);
      else write([[[id], null]]);
    }
    for (const [id, file] of files) {
      if (this.#transcripts.has(id)) this.#withId(id).update({ file });
      else if (records.size) writeFile(id, null);
    }
  }

  #leave() {
    const left = this.all.map((transcript) => [transcript.id, transcript.leftovers()]);
    const all = [...(recall("leftovers") ?? []), ...left.filter(([, changes]) => changes.length)];
    if (all.length) remember("leftovers", all);
  }

  #keepLeftovers() {
    const left = recall("leftovers");
    if (!left) return;
    remember("leftovers", null);
    for (const [id, changes] of left) this.#transcripts.get(id)?.keep(changes);
  }
}

export const library = new Library();
