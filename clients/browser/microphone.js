// The microphone as blocks of 16-bit samples. It needs capture.js beside it.

const PREFERRED_RATE = 16000;
// A recogniser does better on the plain signal than on one cleaned up for a call.
const PLAIN = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
const EXPLANATIONS = {
  NotAllowedError:
    "The microphone is blocked. Allow it in the site settings beside the address bar, then try again.",
  // The worklet is fetched for each recording, from a server that may have gone since.
  AbortError: "The recorder could not start. Check that this page's server is still running.",
  NotFoundError: "No microphone was found. Plug one in, or use a file.",
  NotReadableError: "The microphone cannot be opened. Another program may be using it.",
};

/** Records from `open` until `stop`. Read its Int16Arrays with `for await`. */
export class Microphone {
  /** Samples per second. */
  rate;
  /** Whether it stopped by itself, as when it is unplugged. */
  lost = false;
  #port;
  #blocks = [];
  #wake = () => {};

  /** Ask for the microphone. A failure's message is fit to show to the user. */
  static async open() {
    if (!isSecureContext) {
      throw new Error(
        "Browsers give the microphone only to secure pages. Open this one over HTTPS or as localhost, or use a file.",
      );
    }
    let context, media;
    try {
      // All is made ready first, so that recording starts as soon as the device opens.
      await loadWorklet((context = new AudioContext({ sampleRate: PREFERRED_RATE })));
      media = await navigator.mediaDevices.getUserMedia({ audio: PLAIN });
      try {
        return new Microphone(context.createMediaStreamSource(media));
      } catch {
        // Not every browser resamples a microphone. The daemon takes any rate.
        context.close();
        await loadWorklet((context = new AudioContext()));
        return new Microphone(context.createMediaStreamSource(media));
      }
    } catch (cause) {
      context?.close();
      media?.getTracks().forEach((track) => track.stop());
      throw new Error(EXPLANATIONS[cause.name] ?? `The microphone failed: ${cause.message}`, {
        cause,
      });
    }
  }

  constructor(source) {
    const { context, mediaStream } = source;
    const [track] = mediaStream.getAudioTracks();
    const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
    this.rate = context.sampleRate;
    this.#port = source.connect(new AudioWorkletNode(context, "capture", mono)).port;
    this.#port.onmessage = ({ data }) => {
      if (data === null) {
        track.stop();
        context.close();
      }
      this.#blocks.push(data);
      this.#wake();
    };
    track.onended = () => {
      this.lost = true;
      this.stop();
    };
    context.resume();
  }

  /** End the iteration, after all that was recorded, and release the device. */
  stop() {
    this.#port.postMessage("stop");
  }

  async *[Symbol.asyncIterator]() {
    try {
      while (this.#blocks[0] !== null) {
        if (this.#blocks.length) yield this.#blocks.shift();
        else await new Promise((resolve) => (this.#wake = resolve));
      }
    } finally {
      this.stop();
    }
  }
}

function loadWorklet(context) {
  return context.audioWorklet.addModule(new URL("capture.js", import.meta.url));
}
