// Plays the sound of the transcript that is shown.

import { byId } from "./elements.js";

// A player rounds a time, and one that is rounded down would mark the word before.
const ROUNDING_SECONDS = 0.005;
const CONTEXT_SECONDS = 0.7; // A word is hard to make out without its neighbours.

export class Player {
  #audio = byId("player");
  #sound;
  #positions = new WeakMap(); // Where each sound was left.
  #excerpt = null; // The word that is being played by itself.
  #frame;

  /** `onTime` gets the position as it changes, and `onJump` is called when the user moves it. */
  constructor(onTime, onJump) {
    const tick = () => {
      cancelAnimationFrame(this.#frame);
      if (this.#audio.currentTime >= this.#excerpt?.end + CONTEXT_SECONDS) this.pause();
      onTime(this.#excerpt?.start ?? this.#audio.currentTime);
      // `timeupdate` comes four times a second, which would skip short words.
      if (!this.#audio.paused) this.#frame = requestAnimationFrame(tick);
    };
    this.#audio.ontimeupdate = tick;
    this.#audio.onplay = this.#audio.onseeking = () => {
      onJump();
      tick();
    };
    this.#audio.onpause = () => this.#audio.paused && this.pause();
    this.#audio.onerror = () => this.#excuse("This browser cannot play this kind of file.");
  }

  get canPlay() {
    return !this.#audio.hidden;
  }

  /** Whether it plays on and on, and not just one word. */
  get isPlaying() {
    return !this.#audio.paused && !this.#excerpt;
  }

  /** The sound's length, once the browser knows it. */
  get seconds() {
    return Number.isFinite(this.#audio.duration) ? this.#audio.duration : null;
  }

  load(sound) {
    if (sound === this.#sound) return;
    if (this.#sound) this.#positions.set(this.#sound, this.#audio.currentTime);
    [this.#sound, this.#excerpt] = [sound, null];
    URL.revokeObjectURL(this.#audio.src);
    if (sound) this.#audio.src = URL.createObjectURL(sound);
    else this.#audio.removeAttribute("src");
    this.#audio.load();
    this.#audio.currentTime = this.#positions.get(sound) ?? 0;
    this.#excuse(sound ? "" : "Open this file again to play it.");
  }

  toggle() {
    if (this.#audio.paused) this.#play();
    else this.pause();
  }

  /** After an excerpt, playing goes on from its word. */
  pause() {
    const word = this.#excerpt;
    this.#excerpt = null;
    this.#audio.pause();
    if (word) this.moveTo(word.start);
  }

  moveTo(seconds) {
    if (this.#excerpt) this.pause();
    if (this.canPlay) this.#audio.currentTime = seconds + ROUNDING_SECONDS;
  }

  playFrom(seconds) {
    this.moveTo(seconds);
    this.#play();
  }

  playWord({ start, end }) {
    this.playFrom(Math.max(0, start - CONTEXT_SECONDS));
    if (this.canPlay) this.#excerpt = { start, end };
  }

  #play() {
    // A pause cancels it; a real failure also sends `error`.
    if (this.canPlay) this.#audio.play().catch(() => {});
  }

  #excuse(text) {
    this.#audio.hidden = Boolean(text);
    byId("no-player").textContent = text;
  }
}
