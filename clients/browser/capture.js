// Runs on the audio thread. Posts blocks of 16-bit samples and, once told to stop, a null.

const BLOCK_SECONDS = 0.04;

class Capture extends AudioWorkletProcessor {
  #block = new Int16Array(Math.round(sampleRate * BLOCK_SECONDS));
  #length = 0;
  #stopped = false;

  constructor() {
    super();
    this.port.onmessage = () => {
      if (this.#stopped) return;
      this.#stopped = true;
      this.#post();
      this.port.postMessage(null);
    };
  }

  process([[samples = []]]) {
    if (this.#stopped) return false;
    for (const sample of samples) {
      this.#block[this.#length++] = Math.max(-32768, Math.min(32767, Math.round(sample * 32768)));
      if (this.#length === this.#block.length) this.#post();
    }
    return true;
  }

  #post() {
    this.port.postMessage(this.#block.slice(0, this.#length));
    this.#length = 0;
  }
}

registerProcessor("capture", Capture);
