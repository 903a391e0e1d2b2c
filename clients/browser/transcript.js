// A transcript: the dictation, or the words of one file. It stores itself as it grows.

import { erase, put, read, recall, remember } from "./storage.js";

const DICTATION = "dictation";
const MAX_STORED_FILE_BYTES = 256 << 20; // A larger file is opened again to be played.
const WINDOW = Math.random().toString(36).slice(2); // Keeps two windows' keys apart.

let lastMoment = 0;
const nextMoment = () => (lastMoment = Math.max(lastMoment + 1, Date.now()));

/** Sends the event `change` whenever there is something new to show. */
export class Transcript extends EventTarget {
  /** Of the file: {name, size, lastModified}. The dictation has none. */
  source;
  /** The file itself, unless it was too large to keep across a reload. */
  file = null;
  /** Those that have words. The array only grows; `replace` makes another. */
  finals = [];
  partial = null;
  /** How much input has been heard. */
  seconds = 0;
  /** Of a file: waiting, reading, stopped or done. */
  state = "stopped";
  #keys = [];

  constructor(id, source) {
    super();
    Object.assign(this, { id, source });
  }

  /** The dictation and then the files, as they were when the page was left. */
  static async restore() {
    const dictation = new Transcript(DICTATION, null);
    const files = (await read("transcripts")).map(({ id, source, ...progress }) =>
      Object.assign(new Transcript(id, source), progress),
    );
    await Promise.all([dictation, ...files].map((transcript) => transcript.#load()));
    const unfinished = recall("partial");
    remember("partial", null);
    dictation.update({ partial: unfinished });
    dictation.keepPartial();
    addEventListener("pagehide", () => {
      if (dictation.partial?.words.length) remember("partial", dictation.partial);
    });
    addEventListener("pageshow", () => remember("partial", null)); // It came back as it was.
    return [dictation, ...files];
  }

  static of({ name, size, lastModified }) {
    return new Transcript(`${nextMoment()} ${WINDOW}`, { name, size, lastModified });
  }

  isOf(file) {
    return ["name", "size", "lastModified"].every((key) => this.source?.[key] === file[key]);
  }

  update(fields) {
    Object.assign(this, fields);
    this.dispatchEvent(new Event("change"));
  }

  /** Take in one of a stream's events. */
  hear(event) {
    const seconds = Math.max(this.seconds, event.time ?? event.settled ?? 0);
    if (event.type === "final") this.#add(event);
    this.update({ seconds, ...(event.type === "partial" && { partial: event }) });
  }

  /** Make a final of the sentence under way, when its stream will send none. */
  keepPartial() {
    if (!this.partial) return;
    const { text, written, words, time } = this.partial;
    this.hear({ type: "final", text, written, words, settled: time, alternatives: [] });
  }

  replace(finals) {
    erase("finals", this.#keys.splice(0));
    const { partial } = this;
    this.finals = [];
    for (const final of finals) this.#add(final);
    this.update({ partial });
  }

  /** Store how far a file has come. One that is under way will be found stopped. */
  save() {
    const { id, source, seconds } = this;
    const state = this.state === "done" ? "done" : "stopped";
    put("transcripts", id, { id, source, seconds, state });
  }

  saveFile() {
    if (this.file?.size <= MAX_STORED_FILE_BYTES) put("files", this.id, this.file);
  }

  /** Remove a file and its words from the browser's storage. */
  forget() {
    erase("transcripts", [this.id]);
    erase("files", [this.id]);
    erase("finals", [this.#range]);
  }

  get #range() {
    return IDBKeyRange.bound([this.id], [this.id, Infinity]);
  }

  #add(final) {
    this.partial = null;
    if (!final.words.length) return;
    const key = [this.id, nextMoment(), WINDOW];
    this.finals.push(final);
    this.#keys.push(key);
    put("finals", key, { key, final });
  }

  async #load() {
    for (const { key, final } of await read("finals", this.#range)) {
      this.#keys.push(key);
      this.finals.push(final);
      this.seconds = Math.max(this.seconds, final.settled);
    }
    [this.file = null] = await read("files", this.id);
  }
}
