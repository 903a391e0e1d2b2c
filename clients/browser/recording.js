// The dictation's sound: 16-bit samples, in pieces of {at, rate, blob}. `at` counts samples.

const PIECE_SECONDS = 1;

export class Recording {
  /** That of the first piece. Later takes are brought to it. */
  rate = null;
  #onPiece;
  #pieces = new Map();
  #end = 0;
  #tail = []; // The samples after `#end`, until they are enough for a piece.
  #wav = null;

  /** `onPiece(at, rate, samples)` must hand each new piece back to `include`. */
  constructor(onPiece) {
    this.#onPiece = onPiece;
  }

  get seconds() {
    return this.rate ? (this.#end + this.#tail.length) / this.rate : 0;
  }

  /** A dictation from version 1 of the storage has no sound for its first words. */
  get isWhole() {
    return this.#pieces.has(0);
  }

  include(piece) {
    this.#pieces.set(piece.at, piece);
    this.#end = Math.max(this.#end, piece.at + piece.blob.size / 2);
    [this.rate, this.#wav] = [piece.rate, null];
  }

  /** Get ready for a take that starts no earlier than `seconds`. */
  begin(rate, seconds) {
    this.rate ??= rate;
    this.#end = Math.max(this.#end, Math.round(seconds * this.rate));
  }

  /** Gives the samples as they were recorded, at this recording's rate. */
  add(samples, rate) {
    const added = rate === this.rate ? samples : resampled(samples, this.rate / rate);
    this.#tail.push(...added);
    if (this.#tail.length >= PIECE_SECONDS * this.rate) this.flush();
    return added;
  }

  flush() {
    if (this.#tail.length) this.#onPiece(this.#end, this.rate, this.#tail.splice(0));
  }

  /** The samples from number `first` on, with silence where there are none. */
  from(first) {
    const [parts, silence] = [[], new Blob([new Int16Array(this.rate)])];
    let reached = first;
    const fillUntil = (at) => {
      for (; reached < at; reached += parts.at(-1).size / 2) {
        parts.push(silence.slice(0, 2 * (at - reached)));
      }
    };
    for (const { at, blob } of [...this.#pieces.values()].sort((a, b) => a.at - b.at)) {
      if (at + blob.size / 2 <= reached) continue;
      fillUntil(at);
      parts.push(blob.slice(2 * (reached - at)));
      reached = at + blob.size / 2;
    }
    fillUntil(this.#end);
    return new Blob([...parts, Int16Array.from(this.#tail.slice(reached - this.#end))]);
  }

  /** All of it as a file, or null if it is empty. */
  get wav() {
    if (!this.#pieces.size) return null;
    if (this.#wav) return this.#wav;
    const [data, numbers] = [this.from(0), (...values) => Uint32Array.from(values)];
    const format = [numbers(16), Uint16Array.of(1, 1), numbers(this.rate, 2 * this.rate)];
    const header = ["RIFF", numbers(36 + data.size), "WAVEfmt ", ...format, Uint16Array.of(2, 16)];
    const parts = [...header, "data", numbers(data.size), data];
    return (this.#wav = new Blob(parts, { type: "audio/wav" }));
  }
}

/** Each new sample is the mean of the old ones that it covers. */
function resampled(samples, ratio) {
  return Int16Array.from({ length: Math.round(samples.length * ratio) }, (_, at) => {
    const covered = samples.subarray(Math.floor(at / ratio), Math.ceil((at + 1) / ratio));
    return covered.reduce((sum, sample) => sum + sample, 0) / covered.length;
  });
}
