// One stream, which takes a transcript's job on from where it has settled.

import { openStream } from "./daemon.js";
import { explainWarning, isAboutInput, isAboutVocabulary } from "./messages.js";
import { notify } from "./notices.js";
import { StreamError } from "./streamdp.js";
import { rejectionWatch } from "./vocabulary.js";

const ALTERNATIVES = 5;
const CONTEXT_SECONDS = 4;
// Files without a header. If one has a header after all, the daemon believes that.
const RAW_INPUTS = new Map([
  ["raw", [{ encoding: "s16le", rate: 16000 }, "16-bit sound at 16 kHz"]],
  ["pcm", [{ encoding: "s16le", rate: 16000 }, "16-bit sound at 16 kHz"]],
  ["ulaw", [{ encoding: "mulaw", rate: 8000 }, "µ-law sound at 8 kHz"]],
  ["alaw", [{ encoding: "alaw", rate: 8000 }, "A-law sound at 8 kHz"]],
]);

export class Hearing {
  /** It has been sent all the sound that there is so far. */
  stream;
  #transcript;
  #ticket;
  #options;
  /** A stream does not know the voices of earlier ones, so its speakers get numbers of their own. */
  #firstSpeaker;

  constructor(transcript, options) {
    [this.#transcript, this.#options] = [transcript, options];
    this.#ticket = transcript.head.job.ticket;
    const [sound, fields, note] = (transcript.source ? restOfFile : restOfRecording)(transcript);
    if (!sound.size && transcript.source) throw new StreamError("this file is empty", "bad_input");
    if (options.speakers && transcript.source) fields.relabel = true;
    this.#firstSpeaker = transcript.speakerCount;
    this.stream = openStream({ ...options, ...fields, nbest: ALTERNATIVES, activity: true });
    this.stream.send(sound);
    this.#note(note);
  }

  /**
   * Store the stream's results, and hand each event to `onEvent`. Gives true if they reach the end
   * of the input, and false if the job was stopped or taken elsewhere. A failure is thrown.
   */
  async run(onEvent) {
    const transcript = this.#transcript;
    const isWanted = () => transcript.head?.job?.ticket === this.#ticket;
    const leave = () => isWanted() || this.stream.close();
    const watch = rejectionWatch();
    let [hasEnded, cutShort] = [false, null];
    transcript.addEventListener("change", leave);
    try {
      for await (const event of this.stream) {
        if (!isWanted()) break;
        // Such a final may end in the middle of a word, so the next stream hears it again.
        if (event.reason === "error" || event.reason === "shutdown") cutShort = event;
        else await this.#take(event);
        if (event.type === "final") watch(event);
        hasEnded ||= event.reason === "end";
        onEvent(event, transcript);
      }
    } catch (error) {
      if (!isWanted()) return false;
      if (cutShort && isAboutInput(error)) await this.#take(cutShort);
      throw error;
    } finally {
      transcript.removeEventListener("change", leave);
      if (isWanted() || !transcript.head?.job) transcript.update({ reached: null });
    }
    return hasEnded && isWanted();
  }

  async #take(event) {
    const [transcript, { type }] = [this.#transcript, event];
    if (type === "warning" && isAboutVocabulary(event)) {
      // The boxes are checked as they are typed, so a refused update has been reported.
      if (event.code !== "update_refused")
        notify(explainWarning(event), "warning", { topic: "vocabulary" });
    } else if (type === "warning") this.#note(explainWarning(event));
    if (type === "final" || type === "checkpoint") {
      const settle = ({ settled }) => ({
        settled: Math.max(settled, event.settled),
        options: transcript.source && this.#options,
      });
      await transcript.advance(this.#ticket, settle, type === "final" ? this.#moved(event) : null);
    }
    const reached = Math.max(
      transcript.reached,
      transcript.head ? transcript.work.settled : 0,
      event.time ?? 0,
    );
    const partial = { partial: event, final: null }[type];
    transcript.update({ reached, ...(partial !== undefined && { partial }) });
  }

  #moved({ words, turns, ...rest }) {
    const moved = (each) =>
      each.speaker === undefined ? each : { ...each, speaker: this.#firstSpeaker + each.speaker };
    return { ...rest, words: words.map(moved), ...(turns && { turns: turns.map(moved) }) };
  }

  #note(text) {
    if (!text) return;
    this.#transcript.advance(this.#ticket, ({ notes }) => ({
      notes: [...new Set([...notes, text])],
    }));
  }
}

/** A file cannot be cut at a time, so it all goes again, and the daemon passes over its start. */
function restOfFile({ file, name, work }) {
  const [input, kind] = RAW_INPUTS.get(/\.(\w+)$/.exec(name)?.[1].toLowerCase()) ?? [];
  const note = kind && `This file does not say what it holds, so it was taken to be ${kind}.`;
  return [file, { input: input ?? { encoding: "auto" }, lead_in: work.settled }, note];
}

function restOfRecording({ recording, work: { settled } }) {
  const { rate } = recording;
  const first = Math.max(0, Math.round((settled - CONTEXT_SECONDS) * rate));
  const offset = first / rate;
  return [recording.from(first), { input: { rate }, offset, lead_in: settled - offset }];
}
