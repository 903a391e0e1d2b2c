// Plays the file whose transcript is shown.

import { byId } from "./elements.js";

// A player rounds a time, and one that is rounded down would mark the word before.
const ROUNDING_SECONDS = 0.005;

export class Player {
  #audio = byId("player");
  #file;
  #positions = new WeakMap(); // Where each file was left.
  #frame;

  /** `onTime` gets the position as it changes, and `onJump` is called when the user moves it. */
  constructor(onTime, onJump) {
    const tick = () => {
      cancelAnimationFrame(this.#frame);
      onTime(this.#audio.currentTime);
      // `timeupdate` comes four times a second, which would skip short words.
      if (!this.#audio.paused) this.#frame = requestAnimationFrame(tick);
    };
    this.#audio.ontimeupdate = tick;
    this.#audio.onplay = this.#audio.onseeking = () => {
      onJump();
      tick();
    };
    addEventListener("keydown", (event) => {
      if (event.key !== " " || event.target !== document.body || this.#audio.hidden) return;
      event.preventDefault();
      if (this.#audio.paused) this.#play();
      else this.#audio.pause();
    });
    this.#audio.onerror = () => this.#excuse("This browser cannot play this kind of file.");
  }

  /** The file's length, once the browser knows it. */
  get seconds() {
    return Number.isFinite(this.#audio.duration) ? this.#audio.duration : null;
  }

  load(file) {
    if (file === this.#file) return;
    if (this.#file) this.#positions.set(this.#file, this.#audio.currentTime);
    this.#file = file;
    URL.revokeObjectURL(this.#audio.src);
    if (file) this.#audio.src = URL.createObjectURL(file);
    else this.#audio.removeAttribute("src");
    this.#audio.load();
    this.#audio.currentTime = this.#positions.get(file) ?? 0;
    this.#excuse(file ? "" : "Open this file again to play it.");
  }

  playFrom(seconds) {
    if (this.#audio.hidden) return;
    this.#audio.currentTime = seconds + ROUNDING_SECONDS;
    this.#play();
  }

  #play() {
    this.#audio.play().catch(() => {}); // A pause cancels it; a real failure also sends `error`.
  }

  #excuse(text) {
    this.#audio.hidden = Boolean(text);
    byId("no-player").textContent = text;
  }
}
