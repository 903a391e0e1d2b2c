// Files on their way through the daemon, one after another.

import { eventsOf, openStream } from "./daemon.js";
import { explain, notify } from "./notices.js";

// As `streamdp decode` has them. The daemon reads the file, so its sound and its clock are the same.
const FILE_OPTIONS = { latency: "accurate", partials: false };
// Files without a header. If one has a header after all, the daemon believes that.
const RAW_INPUTS = new Map([
  ["raw", { encoding: "s16le", rate: 16000 }],
  ["pcm", { encoding: "s16le", rate: 16000 }],
  ["ulaw", { encoding: "mulaw", rate: 8000 }],
  ["alaw", { encoding: "alaw", rate: 8000 }],
]);

export class Uploads {
  #onEvent;
  #last = Promise.resolve();
  #jobs = new Map(); // For each transcript that is waiting or being read: {stream}.

  /** `onEvent` also gets each event, and its transcript. */
  constructor(onEvent) {
    this.#onEvent = onEvent;
  }

  has(transcript) {
    return this.#jobs.has(transcript);
  }

  /** Transcribe its file. Gives false if that failed before any sound was heard. */
  add(transcript) {
    const job = { stream: null, stateAfter: transcript.state };
    this.#jobs.set(transcript, job);
    transcript.update({ state: "waiting" });
    return (this.#last = this.#last.then(() => this.#run(transcript, job)));
  }

  stop(transcript) {
    const job = this.#jobs.get(transcript);
    if (!job) return;
    this.#jobs.delete(transcript);
    job.stream?.close();
    transcript.update({ state: job.stateAfter });
  }

  async #run(transcript, job) {
    const isWanted = () => this.#jobs.get(transcript) === job;
    if (!isWanted()) return true;
    const { name } = transcript.source;
    let hasBegun = false;
    try {
      job.stream = openStream({ ...FILE_OPTIONS, input: inputFor(name) });
      job.stream.send(transcript.file);
      job.stream.end();
      transcript.update({ state: "reading" });
      for await (const event of eventsOf(job.stream, name)) {
        if (!isWanted()) return true;
        // Only now, so that a daemon that is away does not cost the words of an earlier run.
        if (!hasBegun && (event.time ?? event.settled) > 0) {
          [hasBegun, job.stateAfter, transcript.seconds] = [true, "stopped", 0];
          transcript.replace([]);
          transcript.save();
          transcript.saveFile();
        }
        transcript.hear(event);
        this.#onEvent(event, transcript);
      }
      if (!isWanted()) return true;
      job.stateAfter = "done";
      if (!transcript.finals.length) notify(`No speech was found in ${name}.`, "warning");
    } catch (error) {
      notify(`${name}: ${explain(error)}`, "error");
    }
    if (isWanted()) {
      this.stop(transcript);
      if (hasBegun) transcript.save();
    }
    return hasBegun;
  }
}

function inputFor(name) {
  const raw = RAW_INPUTS.get(/\.(\w+)$/.exec(name)?.[1].toLowerCase());
  if (!raw) return { encoding: "auto" };
  notify(
    `${name}: By its extension, it is taken to be ${raw.encoding} at ${raw.rate} Hz.`,
    "warning",
  );
  return raw;
}
