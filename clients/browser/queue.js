// Works off the transcripts' jobs, one after another. They are stored, so they outlast the page.

import { explainOutage, whenReady } from "./daemon.js";
import { byId } from "./elements.js";
import { Hearing } from "./hearing.js";
import { library } from "./library.js";
import { explain, isAboutInput, isAboutSettings } from "./messages.js";
import { notify, state, withdraw } from "./notices.js";
import { streamOptions } from "./settings.js";
import { isOpen, WINDOW } from "./windows.js";

// As `streamdp decode` has them. The daemon reads the file, so its sound and its clock are the same.
const FILE_OPTIONS = { latency: "accurate", partials: false };
const ROLL_CALL_MS = 2000;
const MOST_FRUITLESS_TRIES = 5; // A file that brings the daemon down must not do so for ever.

const next = (target, type) =>
  new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));

export class Queue {
  #onEvent;
  #fruitless = new Map(); // By ticket: the streams in a row that began and then settled nothing.

  /** `onEvent` also gets each event, and its transcript. */
  constructor(onEvent) {
    this.#onEvent = onEvent;
    this.#work();
    this.#adopt();
  }

  async #work() {
    for (;;) {
      const [first] = library.all
        .filter(({ head: { job } }) => job?.window === WINDOW && !job.isLive)
        .filter(({ sound }) => sound)
        .sort((a, b) => (a.head.job.since < b.head.job.since ? -1 : 1));
      if (!first) withdraw("queue");
      await (first ? this.#run(first) : next(library, "change"));
    }
  }

  /** Take over the jobs of windows that have gone, such as this one before a reload. */
  async #adopt() {
    const others = library.all.map((transcript) => [transcript, transcript.head.job]);
    const adoptions = others.map(async ([transcript, job]) => {
      if (!job || job.window === WINDOW || (await isOpen(job.window))) return;
      if (transcript.sound) await transcript.adopt(job.ticket);
      // A window that closed as its microphone opened left nothing to transcribe.
      else if (job.isLive) await transcript.finish(job.ticket);
    });
    await Promise.all(adoptions);
    setTimeout(() => this.#adopt(), ROLL_CALL_MS);
  }

  async #run(transcript) {
    const [{ ticket }, { settled, options }] = [transcript.head.job, transcript.work];
    let hasBegun = false;
    try {
      // A file's run keeps the settings that it began with.
      const hearing = new Hearing(transcript, { ...(options ?? streamOptions()), ...FILE_OPTIONS });
      hearing.stream.end();
      const isWhole = await hearing.run((event) => {
        if (!hasBegun) withdraw("queue");
        hasBegun = true;
        this.#onEvent(event, transcript);
      });
      if (isWhole) return await this.#finish(transcript, ticket);
      if (transcript.head?.job?.ticket === ticket) await whenReady();
    } catch (error) {
      const tries =
        transcript.work.settled > settled ? 0 : (this.#fruitless.get(ticket) ?? 0) + hasBegun;
      this.#fruitless.set(ticket, tries);
      if (isAboutInput(error) || tries >= MOST_FRUITLESS_TRIES)
        await this.#giveUp(transcript, ticket, error);
      else if (options && isAboutSettings(error))
        await transcript.advance(ticket, () => ({ options: null }));
      else await this.#wait(transcript, ticket, error);
    }
  }

  async #finish(transcript, ticket) {
    if (transcript.head.draft?.count === 0) {
      const text = `No words were found in ${transcript.name} this time, so its transcript is as it was.`;
      notify(text, "warning");
      return transcript.stop(ticket);
    }
    const [run, topic] = [await transcript.finish(ticket), `again ${transcript.id}`];
    if (!run) return;
    withdraw(topic);
    notify(`${transcript.name} has a new transcript.`, "good", {
      topic,
      action: { label: "Undo", run },
    });
  }

  async #giveUp(transcript, ticket, error) {
    const { head, work, name, source } = transcript;
    const isNoRecording = source && isAboutInput(error) && !head.run.settled && !head.run.count;
    if (isNoRecording || head.draft) notify(`${name}: ${explain(error)}`, "error");
    if (isNoRecording) return transcript.erase();
    const notes = [...new Set([...work.notes, explain(error)])];
    await transcript.advance(ticket, () => ({ notes }));
    await transcript.stop(ticket);
  }

  /** Until the cause may have gone, or the job has. */
  async #wait(transcript, ticket, error) {
    const isSettings = isAboutSettings(error);
    if (isSettings) state("vocabulary", "error", explain(error));
    const plan = isSettings
      ? "Transcribing goes on when you have changed the settings."
      : `${await explainOutage(error)} Nothing is lost: transcribing will go on by itself.`;
    if (error.code !== "unauthorized") state("queue", "warning", plan);
    const stopped = async () => {
      while (transcript.head?.job?.ticket === ticket) await next(transcript, "change");
    };
    await Promise.race([isSettings ? next(byId("form"), "change") : whenReady(), stopped()]);
    if (isSettings) withdraw("vocabulary");
  }
}
