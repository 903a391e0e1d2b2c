// The microphone, and the controls that show it. Its sound is stored first and transcribed second,
// so no failure of the daemon's can cost any speech.

import { explainOutage, whenReady } from "./daemon.js";
import { byId, clock, setText } from "./elements.js";
import { Hearing } from "./hearing.js";
import { explain, isAboutSettings } from "./messages.js";
import { Microphone } from "./microphone.js";
import { notify, state, withdraw } from "./notices.js";
import { streamOptions, vocabulary } from "./settings.js";
import { isOpen, WINDOW } from "./windows.js";

const METER_RANGE_DB = 60;
const PROMPTS = {
  idle: ["Press to speak", "or drop a file anywhere"],
  opening: ["Waiting for the microphone", "Your browser may ask for permission."],
  listening: ["Listening", "Pause to end a sentence. Press again to stop."],
  finishing: ["Finishing", "Waiting for the last words."],
};

export class Dictation {
  #transcript;
  #onEvent;
  #state = "idle";
  #microphone;
  #stream = null;
  #wake = () => {};

  /** `onEvent` also gets each of the stream's events, and the transcript. */
  constructor(transcript, onEvent) {
    [this.#transcript, this.#onEvent] = [transcript, onEvent];
  }

  get isIdle() {
    return this.#state === "idle";
  }

  /** The round button: start, stop, or leave the last words to the queue. */
  async press() {
    if (this.#state === "listening") this.#microphone.stop();
    if (this.#state === "finishing") this.#stream?.close();
    if (!this.isIdle) return;
    withdraw("job", "no daemon", "rejection", `again ${this.#transcript.id}`);
    try {
      await this.#record();
    } catch (error) {
      notify(error.message, "error", {
        topic: error.cause?.name === "AbortError" ? "no daemon" : "job",
      });
    } finally {
      withdraw("dictation");
      this.#enter("idle");
      showLevel(0);
    }
  }

  /** Each box is its own update, so that a half-typed grammar cannot hold the phrases up. */
  apply(name) {
    try {
      if (this.#state === "listening") this.#stream?.update({ [name]: vocabulary(name) });
    } catch (error) {
      if (!isAboutSettings(error)) throw error; // The box's own check reports those.
    }
  }

  async #record() {
    const transcript = this.#transcript;
    this.#enter("opening");
    const { job } = transcript.head;
    if (job?.isLive && job.window !== WINDOW && (await isOpen(job.window))) {
      throw new Error("Another tab is recording. Stop it there first.");
    }
    const microphone = (this.#microphone = await Microphone.open());
    await transcript.goLive();
    this.#enter("listening");
    const recording = this.#keepSound();
    let isWhole = false;
    try {
      while (this.#state === "listening") isWhole = await this.#transcribe();
    } finally {
      microphone.stop();
      await recording;
      // What has not been transcribed by now is the queue's.
      if (!isWhole && !transcript.head.job) await transcript.goLive();
      if (this.#ticket) await transcript[transcript.sound ? "adopt" : "finish"](this.#ticket);
    }
    if (microphone.lost) throw new Error("The microphone was disconnected.");
  }

  /** Null once the dictation has been cleared, or another window has taken it. */
  get #ticket() {
    const { job } = this.#transcript.head;
    return job?.isLive && job.window === WINDOW ? job.ticket : null;
  }

  async #keepSound() {
    const [transcript, { rate }] = [this.#transcript, this.#microphone];
    transcript.recording.begin(rate, transcript.work.settled);
    for await (const samples of this.#microphone) {
      transcript.recording.begin(rate, 0);
      const added = transcript.recording.add(samples, rate);
      this.#stream?.send(added);
      showLevel(samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0) / 32768);
      setText("clock", clock(transcript.recording.seconds));
    }
    transcript.recording.flush();
    this.#stream?.end();
    this.#enter("finishing");
    this.#wake();
  }

  /** One stream, or one wait for the next. Gives whether all of the sound has been transcribed. */
  async #transcribe() {
    const transcript = this.#transcript;
    if (!this.#ticket && transcript.head.job?.isLive)
      throw new Error("Another tab is recording now.");
    if (!this.#ticket) await transcript.goLive();
    if (this.#state !== "listening") return false;
    const ticket = this.#ticket;
    try {
      transcript.recording.begin(this.#microphone.rate, 0);
      const hearing = new Hearing(transcript, streamOptions());
      this.#stream = hearing.stream;
      const isWhole = await hearing.run((event) => {
        if (event.type === "ready") withdraw("dictation");
        this.#onEvent(event, transcript);
      });
      this.#stream = null;
      if (isWhole) await transcript.finish(ticket);
      return isWhole;
    } catch (error) {
      this.#stream = null;
      if (this.#state === "listening") await this.#wait(error);
      return false;
    }
  }

  /** Until the cause may have gone, or the microphone is stopped. */
  async #wait(error) {
    const isSettings = isAboutSettings(error);
    const kept = "Your speech is being recorded, and will be transcribed when";
    if (isSettings) state("vocabulary", "error", explain(error));
    const plan = isSettings
      ? `${kept} you have changed the settings.`
      : `${await explainOutage(error)} ${kept} it answers.`;
    if (this.#state !== "listening") return;
    state("dictation", "warning", plan);
    await new Promise((resolve) => {
      this.#wake = resolve;
      if (isSettings) byId("form").addEventListener("change", resolve, { once: true });
      else whenReady().then(resolve);
    });
  }

  #enter(state) {
    this.#state = document.body.dataset.state = state;
    [byId("headline").textContent, byId("hint").textContent] = PROMPTS[state];
    byId("record").setAttribute("aria-label", this.isIdle ? "Start listening" : "Stop listening");
    byId("fixed-settings").disabled = !this.isIdle;
    this.#transcript.update();
  }
}

function showLevel(peak) {
  const level = Math.max(0, 1 + (20 * Math.log10(peak)) / METER_RANGE_DB);
  byId("recorder").style.setProperty("--level", level.toFixed(2));
  byId("meter").setAttribute("aria-valuenow", Math.round(100 * level));
}
