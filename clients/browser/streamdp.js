// The client of a streamdp daemon: one stream for the caller, over any number of connections.
// It stands alone, so a page can import it from the daemon or keep a copy.

const MESSAGE_BYTES = 1 << 16;
const SAMPLE_BYTES = { s16le: 2, f32le: 4, mulaw: 1, alaw: 1 };
// The daemon reads data that begins like this as a file, even if it is declared as raw.
const HEADER = new RegExp(
  "^((RIFF|RIFX|RF64|BW64)....WAVE|RIFF....AVI |riff\\.\x91\xcf\x11|FORM....AIF|\\.snd\0" +
    "|caff\0\x01|NIST_1A|fLaC[\0\x80]|wvpk...\0|OggS\0|ID3[\x02-\x04]\0|#!AMR" +
    "|\x1aE\xdf\xa3|\0\0..ftyp|0&\xb2u\x8ef|FLV\x01.\0\0\0)",
  "s",
);
const HEADER_BYTES = 12;
const PASSING_ERRORS = ["shutting_down", "overloaded"];
const FIRST_DELAY_MS = 100;
const LONGEST_DELAY_MS = 3000;
const KEEP_ALIVE_MS = 5000;
const HEALTHY_MS = 10000; // A connection that lasts this long ends an outage.
const STALL_MS = 10000; // How long a full buffer waits for the daemon to settle some of it.
const SILENCE_MS = 30000; // A daemon that neither reads nor answers for this long is dead.

/** A refusal or a failure. `code` is the daemon's, `unreachable` or `connection_lost`. */
export class StreamError extends Error {
  name = "StreamError";

  constructor(message, code = "bad_request") {
    super(message);
    this.code = code;
  }
}

/** One recognition. Send input at once, and read the daemon's messages with `for await`. */
export class Stream {
  #url;
  #protocols = ["streamdp"];
  #fields;
  #retryMs;
  #bufferBytes;
  #backlog = new Backlog();
  #sending = Promise.resolve();
  #socket = null;
  #bytesWritten = 0;
  #live = false; // Whether this connection has had its `ready`.
  #ready = null;
  #events = [];
  #waiters = new Set();
  #settled = 0; // In seconds, without the caller's `offset`.
  #settledPosition = 0;
  #shift = 0; // The time at which this connection's input starts.
  #firstSegment = 0; // The caller's number for this connection's segment 0.
  #nextSegment = 0;
  #firstSpeaker = 0; // A new connection knows no voices, so its speakers are new ones.
  #nextSpeaker = 0;
  #head = ""; // The first bytes of the input, a character for each.
  #slip = 0; // Bytes of a sample that a flush cut off, which the daemon may have dropped.
  #isRealigning = false; // Whether the flush that opened this connection has yet to get its final.
  #overrun = false;
  #ended = false;
  #complete = false;
  #finished = false;
  #error = null;

  /** All but `url`, `token`, `retrySeconds` and `bufferBytes` are fields of `start`. */
  constructor({ url, token, retrySeconds = 30, bufferBytes = 1 << 25, ...fields } = {}) {
    this.#url = streamUrl(url ?? new URL(".", import.meta.url));
    if (token) this.#protocols.push(`bearer.${base64url(token)}`);
    this.#fields = structuredClone({ ...fields, input: { kind: "audio", ...fields.input } });
    this.#retryMs = 1000 * retrySeconds;
    this.#bufferBytes = bufferBytes;
    this.#keepConnected()
      .catch((error) => (this.#error = error))
      .finally(() => this.close());
  }

  /**
   * Send a Blob, a buffer, a typed array or an array of phone slots. Calls keep their order.
   * The promise waits for room in the buffer, and gives false once the stream has stopped.
   */
  send(data) {
    if (this.#fields.input.kind === "phones") {
      const segments = structuredClone([data].flat());
      return this.#inTurn(() => segments.forEach((segment) => this.#backlog.addPhones(segment)));
    }
    const whole = data instanceof Blob ? data : copyOfBytes(data);
    return this.#inTurn(async () => {
      const length = whole.size ?? whole.length;
      for (let at = 0; at < length && (await this.#room()); at += MESSAGE_BYTES) {
        const piece = whole.slice(at, at + MESSAGE_BYTES);
        this.#addBytes(piece instanceof Blob ? new Uint8Array(await piece.arrayBuffer()) : piece);
      }
    });
  }

  /** End the segment here. It gets a final, even if nothing was said. */
  flush() {
    this.#inTurn(() => this.#backlog.addCommand("flush"));
  }

  /** Change `phrases`, `grammar`, `endpoint` or `eagerness` in mid-stream. `null` clears one. */
  update(fields) {
    const copy = structuredClone(fields);
    this.#inTurn(() => this.#backlog.addCommand("update", copy));
  }

  /** Say that no more input will come. The events stop after the last final. */
  end() {
    if (!this.#ended) this.#inTurn(() => this.#backlog.addCommand("end"));
    this.#ended = true;
  }

  /** Drop the stream now, without waiting for its finals. */
  close() {
    this.#finished = true;
    this.#socket?.close(1000);
    this.#notify();
  }

  async *[Symbol.asyncIterator]() {
    try {
      while (this.#events.length || !this.#finished) {
        await this.#until(() => this.#events.length || this.#finished);
        yield* this.#events.splice(0);
      }
      if (this.#error) throw this.#error;
    } finally {
      this.close();
    }
  }

  get #hasHeader() {
    return this.#fields.input.encoding === "auto" || HEADER.test(this.#head);
  }

  /** Of one sample in all the channels. It is NaN unless the input is raw audio. */
  get #sampleBytes() {
    const { kind, encoding = "s16le", channels = 1 } = this.#fields.input;
    return kind === "audio" ? SAMPLE_BYTES[encoding] * channels : NaN;
  }

  #inTurn(step) {
    if (this.#ended) throw new StreamError("the stream has ended; open another");
    this.#sending = this.#sending.then(async () => {
      try {
        if (!this.#finished) await step();
        this.#write();
      } catch (error) {
        this.#error ??= new StreamError(`the input cannot be read: ${error.message}`, "bad_input");
        this.close();
      }
      return !this.#finished;
    });
    return this.#sending;
  }

  #addBytes(bytes) {
    this.#head += String.fromCharCode(...bytes.subarray(0, HEADER_BYTES - this.#head.length));
    this.#backlog.addBytes(bytes);
    this.#write();
  }

  async #room() {
    const hasRoom = () => this.#finished || this.#backlog.size < this.#bufferBytes;
    while (!(await this.#until(hasRoom, STALL_MS))) {
      // The daemon needs more input before it can settle any, so give up being able to resume.
      this.#overrun ||= this.#live && !this.#backlog.unsent.length;
      this.#write();
    }
    return !this.#finished;
  }

  #write() {
    const backlog = this.#backlog;
    while (
      this.#live &&
      this.#socket.readyState === WebSocket.OPEN &&
      backlog.unsent.length &&
      this.#socket.bufferedAmount < 16 * MESSAGE_BYTES
    ) {
      const { kind, body } = backlog.take();
      const fields = kind === "phones" ? { segments: [shifted(body, this.#shift)] } : body;
      this.#socket.send(kind === "data" ? body : JSON.stringify({ ...fields, type: kind }));
      if (kind === "data") this.#bytesWritten += body.length;
    }
    if (this.#hasHeader) backlog.shrink(1); // It can never be replayed.
    if (this.#overrun) backlog.shrink(this.#bufferBytes);
    this.#notify();
  }

  async #keepConnected() {
    let delay, deadline;
    while (!this.#finished) {
      const [settled, began] = [this.#settled, Date.now()];
      const failure = await this.#converse();
      const [wasLive, now] = [this.#live, Date.now()];
      this.#live = false;
      if (!failure || this.#complete || this.#finished) return;
      this.#checkResumable(failure, deadline === undefined);
      const healthy = this.#settled > settled || (wasLive && now - began > HEALTHY_MS);
      if (deadline === undefined || healthy)
        [delay, deadline] = [FIRST_DELAY_MS, now + this.#retryMs];
      if (now >= deadline) {
        throw this.#ready ? new StreamError(failure.message, "connection_lost") : failure;
      }
      if (wasLive) this.#warn("reconnecting", `${failure.message}; reconnecting`);
      // The jitter keeps the clients of one dead server from all returning at once.
      const pause = Math.min((delay * (1 + Math.random())) / 2, deadline - now);
      await this.#until(() => this.#finished, pause);
      delay = Math.min(2 * delay, LONGEST_DELAY_MS);
    }
  }

  #checkResumable(failure, isFirstAttempt) {
    const lost = (why) => new StreamError(`${failure.message}, and ${why}`, "connection_lost");
    const passing = [
      ...PASSING_ERRORS,
      "connection_lost",
      ...(isFirstAttempt ? [] : ["unreachable"]),
    ];
    if (!passing.includes(failure.code)) throw failure;
    if (this.#hasHeader && this.#backlog.start > 0) {
      throw lost("a compressed stream, or one with a header, cannot resume");
    }
    if (this.#backlog.start > this.#settledPosition) {
      throw lost("the unsettled input did not fit in the buffer, so the stream cannot resume");
    }
  }

  /** One connection, from start to finish. Gives its failure, or null after `done`. */
  #converse() {
    const socket = (this.#socket = new WebSocket(this.#url, this.#protocols));
    let failure = new StreamError(`cannot reach the daemon at ${this.#url.host}`, "unreachable");
    let sentAt = Date.now();
    let movedAt = Date.now();
    let mostDrained = this.#bytesWritten;
    return new Promise((resolve) => {
      const leave = (outcome) => {
        clearInterval(timer);
        socket.onopen = socket.onmessage = socket.onclose = null;
        socket.close(1000);
        resolve(outcome);
      };
      // A socket does not say when it has drained, so look now and then.
      const timer = setInterval(() => {
        const now = Date.now();
        // A file whose index comes last gets no answer for long, but it is being read.
        const drained = this.#bytesWritten - socket.bufferedAmount;
        const isRead = !socket.bufferedAmount || drained > mostDrained;
        if (socket.readyState === WebSocket.OPEN && isRead) movedAt = now;
        mostDrained = Math.max(mostDrained, drained);
        if (now - movedAt > SILENCE_MS) return leave(failure);
        this.#write();
        if (this.#live && !this.#ended && now - sentAt > KEEP_ALIVE_MS) {
          socket.send(new Uint8Array());
          sentAt = now;
        }
      }, 100);
      socket.onopen = () => {
        failure = new StreamError("the connection to the daemon was lost", "connection_lost");
        for (const message of this.#opening()) socket.send(message);
      };
      socket.onclose = ({ code, reason }) =>
        leave(
          code === 1009
            ? new StreamError(`a message is too large: ${reason}`, "too_large")
            : failure,
        );
      socket.onmessage = ({ data }) => {
        movedAt = Date.now();
        const message = parse(data);
        if (message.type === "error") leave(new StreamError(message.message, message.code));
        else if (message.type === "done") leave(null);
        else this.#receive(message);
      };
    });
  }

  #opening() {
    const backlog = this.#backlog;
    backlog.rewind();
    this.#firstSpeaker = this.#nextSpeaker;
    [this.#firstSegment, this.#shift] = [this.#nextSegment, this.#settled];
    const fields = { ...this.#fields, ...backlog.updates, type: "start" };
    if (!this.#settled) return [JSON.stringify(fields)];
    if ((this.#isRealigning = this.#slip > 0)) {
      // Whole samples may now begin at either of two places. After a flush within a sample, the
      // daemon chooses between just those by the sound.
      this.#firstSegment -= 1;
      Object.assign(fields, { offset: (fields.offset ?? 0) + this.#settled, lead_in: 0 });
      const filler = new Uint8Array(this.#sampleBytes - this.#slip);
      return [JSON.stringify(fields), filler, JSON.stringify({ type: "flush" })];
    }
    // The last settled audio goes again, as context for the acoustic model.
    const bytes = backlog.leadIn.reduce((sum, piece) => sum + piece.length, 0);
    const seconds = bytes && (this.#settled * bytes) / this.#settledPosition;
    fields.offset = Math.max(0, (fields.offset ?? 0) + this.#settled - seconds);
    if (seconds || fields.lead_in) fields.lead_in = seconds;
    return [JSON.stringify(fields), ...backlog.leadIn];
  }

  #receive(message) {
    if (message.type === "ready") {
      if (this.#ready) this.#warn("resumed", "connected again");
      else this.#events.push(message);
      [this.#ready, this.#live] = [message, true];
      return this.#write();
    }
    const isFinal = message.type === "final";
    if (isFinal || message.type === "partial") message.segment += this.#firstSegment;
    for (const spoken of isFinal ? [...message.words, ...(message.turns ?? [])] : []) {
      if (spoken.speaker === undefined) continue;
      spoken.speaker += this.#firstSpeaker;
      this.#nextSpeaker = Math.max(this.#nextSpeaker, spoken.speaker + 1);
    }
    if (isFinal && message.reason === "flush") {
      if (this.#isRealigning) return void (this.#isRealigning = false);
      this.#slip = this.#backlog.answerFlush() % this.#sampleBytes || this.#slip;
    }
    if (message.code === "update_refused") {
      message.update = this.#backlog.refuseUpdate(message.update);
    }
    if (isFinal || message.type === "checkpoint") this.#settle(message.settled);
    // After an empty last word from a closing daemon, the next connection carries the segment on.
    if (!(isFinal && message.reason === "shutdown" && !message.words.length)) {
      if (isFinal)
        [this.#nextSegment, this.#complete] = [message.segment + 1, message.reason === "end"];
      this.#events.push(message);
    }
    this.#write();
  }

  #settle(time) {
    const { kind, rate } = this.#fields.input;
    const { frame_bytes = this.#sampleBytes, frame_seconds = 1 / rate } =
      kind === "scores" ? this.#ready : {};
    this.#settled = Math.max(this.#settled, time - (this.#fields.offset ?? 0));
    const bytes = Math.round(this.#settled / frame_seconds) * frame_bytes || 0;
    this.#settledPosition = kind === "phones" ? this.#settled + 1e-6 : bytes;
    this.#backlog.leadInBytes =
      Math.round((this.#ready.lead_in ?? 0) / frame_seconds) * frame_bytes || 0;
    this.#backlog.dropBefore(this.#settledPosition);
    this.#overrun = false;
  }

  #warn(code, message) {
    this.#events.push({ type: "warning", code, message });
    this.#notify();
  }

  #notify() {
    for (const check of this.#waiters) check();
  }

  #until(condition, ms) {
    if (condition()) return true;
    return new Promise((resolve) => {
      const finish = (met) => {
        clearTimeout(timer);
        this.#waiters.delete(check);
        resolve(met);
      };
      const check = () => condition() && finish(true);
      const timer = ms === undefined ? undefined : setTimeout(finish, ms, false);
      this.#waiters.add(check);
    });
  }
}

/** What is not yet settled, in order. A position counts bytes or, for phones, seconds. */
class Backlog {
  sent = [];
  unsent = [];
  size = 0;
  position = 0; // Where the next entry starts.
  start = 0; // Where a replay would start.
  updates = {}; // The effect of the updates before `start`.
  leadIn = []; // The data just before `start`, in pieces: at most `leadInBytes`.
  leadInBytes = 0;
  #updatesAdded = 0;
  #updatesGone = 0; // Of those sent on this connection.

  addBytes(body) {
    this.#add("data", this.position, this.position + body.length, body, body.length);
  }

  addPhones(body) {
    const start = body.start ?? this.position;
    this.#add("phones", start, body.end ?? start + 1, body, JSON.stringify(body).length);
  }

  addCommand(kind, body = {}) {
    this.#add(kind, this.position, this.position, body, 0);
    if (kind === "update") this.unsent.at(-1).number = this.#updatesAdded++;
  }

  take() {
    this.sent.push(this.unsent.shift());
    return this.sent.at(-1);
  }

  rewind() {
    this.unsent = this.sent.splice(0).concat(this.unsent);
    this.#updatesGone = 0;
  }

  /** Forget the oldest flush, which has had its final, and give its position. */
  answerFlush() {
    const index = this.sent.findIndex((entry) => entry.kind === "flush");
    return index < 0 ? 0 : this.sent.splice(index, 1)[0].start;
  }

  /**
   * Forget this connection's update `number`, which in a later `start` would be fatal.
   * Gives the caller's number for it, unless it has been given up already.
   */
  refuseUpdate(number) {
    const entry = this.sent.filter(({ kind }) => kind === "update")[number - this.#updatesGone];
    if (!entry) return undefined;
    this.sent.splice(this.sent.indexOf(entry), 1);
    this.#updatesGone += 1;
    return entry.number;
  }

  dropBefore(position) {
    this.start = Math.max(this.start, position);
    while (this.sent.length) {
      const { kind, start, end, body } = this.sent[0];
      if (kind === "data" && start < position && position < end) {
        const rest = body.subarray(position - start);
        this.sent[0] = { kind, start: position, end, body: rest, size: rest.length };
        this.size -= position - start;
        this.#retire(body.subarray(0, position - start));
        return;
      }
      // Until later input is settled, the daemon may yet refuse an update.
      if (kind === "update" && start + 1e-5 > position) return;
      // By its middle, so that a rounded time cannot put a segment on the wrong side.
      if (kind === "flush" || kind === "end" || (start + end) / 2 > position) return;
      this.#dropOldest();
    }
  }

  /** Give up what was sent longest ago, settled or not, to get below `size`. */
  shrink(size) {
    while (this.sent.length && this.size >= size) {
      this.start = Math.max(this.start, this.#dropOldest().end);
    }
  }

  #add(kind, start, end, body, size) {
    this.unsent.push({ kind, start, end, body, size });
    this.size += size;
    this.position = end;
  }

  #retire(bytes) {
    const pieces = this.leadIn;
    pieces.push(bytes);
    let excess = pieces.reduce((sum, piece) => sum + piece.length, -this.leadInBytes);
    while (pieces.length && excess >= pieces[0].length) excess -= pieces.shift().length;
    if (excess > 0) pieces[0] = pieces[0].subarray(excess);
  }

  #dropOldest() {
    if (this.sent[0].kind === "data") this.#retire(this.sent[0].body);
    const entry = this.sent.shift();
    this.size -= entry.size;
    if (entry.kind === "update") {
      Object.assign(this.updates, entry.body);
      this.#updatesGone += 1;
    }
    return entry;
  }
}

function streamUrl(address) {
  const url = new URL(address, globalThis.location?.href);
  url.protocol = url.protocol.replace("http", "ws");
  url.pathname = `${url.pathname.replace(/(\/v1\/stream)?\/*$/, "")}/v1/stream`;
  url.hash = "";
  return url;
}

function base64url(text) {
  const base64 = btoa(String.fromCharCode(...new TextEncoder().encode(text)));
  return base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

/** A copy, because callers reuse their buffers and a replay may need these bytes much later. */
function copyOfBytes(data) {
  if (data instanceof ArrayBuffer) return new Uint8Array(data.slice(0));
  if (ArrayBuffer.isView(data)) {
    return new Uint8Array(data.buffer, data.byteOffset, data.byteLength).slice();
  }
  throw new StreamError("send a Blob, an ArrayBuffer or a typed array", "bad_input");
}

function shifted(segment, seconds) {
  const shift = (time) => (time == null ? time : Math.max(0, Number((time - seconds).toFixed(9))));
  return seconds ? { ...segment, start: shift(segment.start), end: shift(segment.end) } : segment;
}

function parse(data) {
  try {
    const message = JSON.parse(data);
    if (typeof message.type === "string") return message;
  } catch {
    // Reported below, with all else that is not a message.
  }
  return { type: "error", code: "unreachable", message: "the server is not a streamdp daemon" };
}
