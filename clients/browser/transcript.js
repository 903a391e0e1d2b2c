// A transcript: the dictation, or the words of one file. It mirrors these stored records:
//
//   [id, "head"]               {version, source, run, draft, job}
//   [id, "final", run, place]  A final that has words or turns.
//   [id, "step", order]        {changes, isUndone}: one of the user's edits, as edits.js has them.
//   [id, "sound", at]          A piece of the dictation's recording.
//
// A run is one pass through the audio: {id, count, settled, isWhole, notes, options}. `run` is
// shown. A `draft` takes its place only once it is whole. A `job` says that the draft, or else the
// run, is to go on: {since, window, ticket, isLive}. Only the holder of the ticket can add to it,
// so two windows never both do.

import { edited } from "./edits.js";
import { Recording } from "./recording.js";
import { rewrite, write, writeFile } from "./storage.js";
import { announce, uniqueName, WINDOW } from "./windows.js";

const MAX_STORED_FILE_BYTES = 256 << 20; // A larger file is opened again after a reload.

const newRun = (isWhole) => ({ id: uniqueName(), count: 0, settled: 0, isWhole, notes: [] });
const newJob = (since = uniqueName()) => ({ since, window: WINDOW, ticket: uniqueName() });

/** Sends the event `change` whenever there is something new to show. */
export class Transcript extends EventTarget {
  /** Null before it is created, and once it is closed. */
  head = null;
  /** The file itself, unless it was too large to keep across a reload. */
  file = null;
  recording = this.#newRecording();
  /** While this window's stream is on it: the seconds decoded. Otherwise null. */
  reached = null;
  partial = null;
  #records = new Map(); // By the key as JSON: [key, value].
  #edited = null;
  #unstored = new Set(); // The changes on their way to storage, in a form that JSON can hold.
  #isInMemoryOnly = false;

  constructor(id) {
    super();
    this.id = id;
  }

  /** Of the file: {name, size, lastModified}. The dictation has none. */
  get source() {
    return this.head?.source ?? null;
  }

  get name() {
    return this.source?.name ?? "Dictation";
  }

  /** The run that a job adds to. */
  get work() {
    return this.head.draft ?? this.head.run;
  }

  /** How many numbers the speakers of that run have taken. */
  get speakerCount() {
    const labelled = this.#finalsOf(this.work).flatMap(({ words, turns }) => turns ?? words);
    return labelled.reduce((count, { speaker = -1 }) => Math.max(count, speaker + 1), 0);
  }

  get sound() {
    return this.source ? this.file : this.recording.wav;
  }

  /** The shown run with the user's edits, as `edited` gives it. It is the same until they change. */
  get text() {
    return (this.#edited ??= edited(
      this.#finalsOf(this.head.run),
      this.#steps().flatMap(([, { changes, isUndone }]) => (isUndone ? [] : changes)),
    ));
  }

  isOf(file) {
    return ["name", "size", "lastModified"].every((key) => this.source?.[key] === file[key]);
  }

  update(fields) {
    Object.assign(this, fields);
    this.dispatchEvent(new Event("change"));
  }

  /** Mirror changes to the records, whichever window made them. */
  take(changes) {
    const shown = this.head?.run;
    for (const [key, value] of changes) {
      if (key[1] === "step" || key[2] === shown?.id || key.length === 1) this.#edited = null;
      if (value === null) this.#drop(key);
      else if (key[1] !== "head") this.#records.set(JSON.stringify(key), [key, value]);
      else if (!(value.version < this.head?.version)) this.head = value;
      if (key[1] === "sound") this.recording.include(value);
    }
    if (this.head?.run.id !== shown?.id) this.#edited = null;
    if (!this.head?.job) this.partial = null;
    this.update();
  }

  // Its life.

  /** A file's transcript starts with a job. */
  create(source) {
    const head = { source, run: newRun(!source), draft: null, job: source && newJob() };
    this.take([[[this.id, "head"], { ...head, version: 0 }]]);
    return this.#revise((stored) => [stored ?? head], true);
  }

  attach(file) {
    this.update({ file });
    announce("file", { id: this.id, file });
    if (file.size <= MAX_STORED_FILE_BYTES) writeFile(this.id, file);
  }

  /** Remove it from the browser, or empty the dictation. Gives what `restore` needs. */
  async erase() {
    this.recording.flush();
    const copy = { head: this.head, records: [...this.#records.values()], sound: this.sound };
    const blank = this.source ? null : { source: null, run: newRun(true), draft: null, job: null };
    if (this.source) writeFile(this.id, null);
    this.#isInMemoryOnly = false;
    await this.#revise(() => [blank, [[this.id], null]], true);
    return copy;
  }

  async restore({ head, records, sound }) {
    const own = records.map(([[, ...key], value]) => [[this.id, ...key], value]);
    const job = head.job && newJob();
    await this.#revise(() => [{ ...head, job }, [[this.id], null], ...own], true);
    if (head.source && sound) this.attach(sound);
  }

  // Its jobs.

  goOn() {
    return this.#revise((head) => [{ ...head, job: head.job ?? newJob() }]);
  }

  startAgain() {
    return this.#revise((head) => {
      const fresh = { [head.run.count ? "draft" : "run"]: newRun(false), job: newJob() };
      return [{ ...head, ...fresh }, ...this.#erasing(head.draft)];
    });
  }

  stop(ticket) {
    return this.#onJob(ticket, (head) => [
      { ...head, draft: null, job: null },
      ...this.#erasing(head.draft),
    ]);
  }

  /** Have the job in this window, if it is still the one with `ticket`. */
  adopt(ticket) {
    return this.#onJob(ticket, (head) => [{ ...head, job: newJob(head.job.since) }]);
  }

  /** Take the dictation for this window's microphone. */
  goLive() {
    return this.#revise((head) => {
      const [run, job] = [{ ...head.run, isWhole: false }, newJob()];
      const live = { ...head, run, draft: null, job: { ...job, isLive: true } };
      return [live, ...this.#erasing(head.draft)];
    });
  }

  /** Store what `change` makes of the run under way, and a final if there is one. */
  advance(ticket, change, final = null) {
    return this.#onJob(ticket, (head) => {
      const part = head.draft ? "draft" : "run";
      const run = { ...head[part], ...change(head[part]) };
      const isKept = final?.words.length || final?.turns;
      const added = isKept ? [[[this.id, "final", run.id, run.count++], final]] : [];
      return [{ ...head, [part]: run }, ...added];
    });
  }

  /** Gives a function that brings back the run that a draft replaced, if their words differ. */
  async finish(ticket) {
    const { run, draft } = this.head;
    const [earlier, later] = [run, draft ?? run].map((each) => this.#finalsOf(each));
    await this.#onJob(ticket, (head) =>
      this.#replacing(head, { ...(head.draft ?? head.run), isWhole: true }),
    );
    const wording = (finals) => finals.map(({ written, text }) => written ?? text).join(" ");
    if (!draft || this.head?.run.id !== draft.id || wording(earlier) === wording(later))
      return null;
    const records = earlier.map((final, place) => [[this.id, "final", run.id, place], final]);
    return () => this.#revise((head) => [...this.#replacing(head, run), ...records]);
  }

  // Its edits.

  get canUndo() {
    return this.#steps().some(([, { isUndone }]) => !isUndone);
  }

  get canRedo() {
    return Boolean(this.#steps().at(-1)?.[1].isUndone);
  }

  /** One step for `undo`. */
  edit(changes) {
    if (!changes.length) return;
    const undone = this.#steps().filter(([, { isUndone }]) => isUndone);
    // A clock that was set back must not put this step before the others.
    const number = (this.#steps().at(-1)?.[0][2][0] ?? 0) + 1;
    const step = [[this.id, "step", [number, WINDOW]], { changes, isUndone: false }];
    this.keep([...undone.map(([key]) => [key, null]), step]);
  }

  /** Gives the changes that it took back. */
  undo() {
    return this.#flip(this.#steps().findLast(([, { isUndone }]) => !isUndone));
  }

  redo() {
    const steps = this.#steps();
    return this.#flip(steps[steps.findLastIndex(([, { isUndone }]) => !isUndone) + 1]);
  }

  /** Steps and sound need no other window's consent, so they are shown before they are stored. */
  async keep(plain) {
    const changes = plain.map(([key, value]) => {
      if (key[1] !== "sound") return [key, value];
      const { samples, ...piece } = value;
      return [key, { ...piece, blob: new Blob([Int16Array.from(samples)]) }];
    });
    this.#unstored.add(plain);
    this.take(changes);
    announce("records", { id: this.id, changes });
    await write(changes);
    this.#unstored.delete(plain);
  }

  /** What a page that closes now would lose, for `keep`. */
  leftovers() {
    this.recording.flush();
    return [...this.#unstored].flat();
  }

  #flip(entry) {
    if (!entry) return [];
    const [key, { changes, isUndone }] = entry;
    this.keep([[key, { changes, isUndone: !isUndone }]]);
    return changes;
  }

  #steps() {
    const steps = [...this.#records.values()].filter(([key]) => key[1] === "step");
    return steps.sort(([[, , a]], [[, , b]]) => a[0] - b[0] || (a[1] < b[1] ? -1 : 1));
  }

  #finalsOf({ id, count }) {
    const at = (place) => this.#records.get(JSON.stringify([this.id, "final", id, place]))?.[1];
    return Array.from({ length: count }, (_, place) => at(place)).filter(Boolean);
  }

  #newRecording() {
    return new Recording((at, rate, samples) =>
      this.keep([[[this.id, "sound", at], { at, rate, samples }]]),
    );
  }

  #drop(key) {
    const prefix = JSON.stringify(key).slice(0, -1);
    for (const name of this.#records.keys())
      if (name.startsWith(prefix)) this.#records.delete(name);
    if (key.length > 1) return;
    Object.assign(this, { head: null, file: null, partial: null, recording: this.#newRecording() });
  }

  #erasing(...runs) {
    return runs.filter(Boolean).map(({ id }) => [[this.id, "final", id], null]);
  }

  #replacing(head, run) {
    const others = [head.run, head.draft].filter((other) => other?.id !== run.id);
    return [{ ...head, run, draft: null, job: null }, ...this.#erasing(...others)];
  }

  #onJob(ticket, plan) {
    return this.#revise((head) => (head.job?.ticket === ticket ? plan(head) : null));
  }

  /** `plan` makes [head, ...changes] of the stored head, or null to leave all as it is. */
  async #revise(plan, mayBeAbsent = false) {
    const key = [this.id, "head"];
    const planned = (stored) => {
      const [head, ...changes] = (stored || mayBeAbsent ? plan(stored) : null) ?? [];
      return head ? [...changes, [key, { ...head, version: (stored?.version ?? 0) + 1 }]] : changes;
    };
    const stored = this.#isInMemoryOnly ? null : await rewrite(key, planned);
    // After one failure nothing more is stored, so that what is there has no gap and can go on.
    this.#isInMemoryOnly = !stored;
    this.take(stored ?? planned(this.head));
    if (stored) announce("records", { id: this.id, changes: stored });
  }
}
