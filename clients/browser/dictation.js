// The microphone, heard into a transcript, and the controls that show it.

import { eventsOf, openStream } from "./daemon.js";
import { byId, clock } from "./elements.js";
import { Microphone } from "./microphone.js";
import { explain, notify, withdraw } from "./notices.js";
import { vocabulary } from "./settings.js";

const METER_RANGE_DB = 60;
const TYPING_PAUSE_MS = 300;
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
  #stream;

  /** `onEvent` also gets each of the stream's events. */
  constructor(transcript, onEvent) {
    [this.#transcript, this.#onEvent] = [transcript, onEvent];
    const timers = {};
    for (const name of ["phrases", "grammar"]) {
      byId(name).addEventListener("input", () => {
        clearTimeout(timers[name]);
        timers[name] = setTimeout(() => this.#apply(name), TYPING_PAUSE_MS);
      });
    }
  }

  get isIdle() {
    return this.#state === "idle";
  }

  /** The round button: start, stop, or give up waiting for the last words. */
  async press() {
    if (this.#state === "listening") this.#microphone.stop();
    if (this.#state === "finishing") this.#stream.close();
    if (!this.isIdle) return;
    withdraw("job", "connection", "vocabulary");
    try {
      await this.#record();
    } catch (error) {
      notify(explain(error), "error");
    } finally {
      this.#transcript.keepPartial();
      this.#enter("idle");
      showLevel(0);
    }
  }

  async #record() {
    this.#enter("opening");
    const microphone = (this.#microphone = await Microphone.open());
    let sending;
    try {
      const offset = this.#transcript.seconds;
      this.#stream = openStream({ input: { rate: microphone.rate }, offset });
      this.#enter("listening");
      sending = this.#send(offset);
      for await (const event of eventsOf(this.#stream)) {
        this.#transcript.hear(event);
        this.#onEvent(event);
      }
    } finally {
      microphone.stop();
      await sending;
    }
    if (microphone.lost) throw new Error("The microphone was disconnected.");
  }

  async #send(seconds) {
    for await (const samples of this.#microphone) {
      this.#stream.send(samples);
      showLevel(samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0) / 32768);
      byId("clock").textContent = clock((seconds += samples.length / this.#microphone.rate));
    }
    this.#stream.end();
    this.#enter("finishing");
  }

  /** Each box is its own update, so that a half-typed grammar cannot hold the phrases up. */
  #apply(name) {
    withdraw("vocabulary");
    try {
      const value = vocabulary(name);
      if (this.#state === "listening") this.#stream.update({ [name]: value });
    } catch (error) {
      notify(explain(error), "warning", { topic: "vocabulary" });
    }
  }

  #enter(state) {
    this.#state = document.body.dataset.state = state;
    [byId("headline").textContent, byId("hint").textContent] = PROMPTS[state];
    byId("record").setAttribute("aria-label", this.isIdle ? "Start listening" : "Stop");
    byId("fixed-settings").disabled = !this.isIdle;
  }
}

function showLevel(peak) {
  const level = Math.max(0, 1 + (20 * Math.log10(peak)) / METER_RANGE_DB);
  byId("recorder").style.setProperty("--level", level.toFixed(2));
  byId("meter").setAttribute("aria-valuenow", Math.round(100 * level));
}
