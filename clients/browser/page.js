// Ties the page together: a microphone or a file goes to a stream, and its events to the views.

import { addActivity, addWords, clearBeam } from "./beam.js";
import { byId, clock, html } from "./elements.js";
import { FORMATS } from "./exports.js";
import { showFinal } from "./graph.js";
import { Microphone } from "./microphone.js";
import { askForToken, loadModels, streamOptions, vocabulary } from "./settings.js";
import { Stream } from "./streamdp.js";
import { Transcript } from "./transcript.js";

const ALTERNATIVES = 5;
const METER_RANGE_DB = 60;
const DAEMON_STATES = {
  ready: "Daemon ready",
  loading: "Loading the model",
  locked: "Token needed",
  offline: "Daemon offline",
  reconnecting: "Reconnecting",
};

const transcript = new Transcript(showFinal);
let running = null; // {stop, stream}
let fileName = null; // Of the file whose transcript is shown.
let heardSeconds = 0;
let daemonTimer;

async function record() {
  running = { stop() {} };
  setState("opening", "Waiting for the microphone", "Your browser may ask for permission.");
  const microphone = await Microphone.open();
  if (fileName !== null) clear();
  const stream = open({ input: { rate: microphone.rate }, offset: heardSeconds });
  running = { stream, stop: () => microphone.stop() };
  setState("listening", "Listening", "Pause to end a sentence. Press again to stop.");
  const sending = sendMicrophone(microphone, stream);
  try {
    await follow(stream);
  } finally {
    microphone.stop();
    await sending;
  }
  if (microphone.lost) throw new Error("The microphone was disconnected.");
}

async function sendMicrophone(microphone, stream) {
  for await (const samples of microphone) {
    stream.send(samples);
    showLevel(samples.reduce((peak, sample) => Math.max(peak, Math.abs(sample)), 0) / 32768);
    showTime(heardSeconds + samples.length / microphone.rate);
  }
  stream.end();
  setState("finishing", "Finishing", "Waiting for the last words.");
  running.stop = () => stream.close();
}

async function transcribe(file) {
  running = { stop() {} };
  setState("reading", "Transcribing", file.name);
  const { input, data } = await readable(file);
  const stream = open({ input });
  running = { stream, stop: () => stream.close() };
  stream.send(data);
  stream.end();
  let [replaced, complete] = [false, false];
  await follow(stream, ({ type, time, settled, reason }) => {
    complete ||= reason === "end";
    // Only now, so that a file that is not audio does not cost the words already there.
    if (!replaced && ["activity", "partial", "final"].includes(type) && (time ?? settled) > 0) {
      clear();
      [replaced, fileName] = [true, file.name];
    }
    if (replaced) showTime(Math.max(heardSeconds, time ?? settled ?? 0));
  });
  if (complete && !(replaced && transcript.finals.length))
    notify(`No speech was found in ${file.name}.`, "warning");
}

/** MP4 keeps its index at the end and cannot be streamed, so the browser decodes that kind. */
async function readable(file) {
  if ((await file.slice(4, 8).text()) !== "ftyp")
    return { input: { encoding: "auto" }, data: file };
  const audio = await new OfflineAudioContext(1, 1, 16000)
    .decodeAudioData(await file.arrayBuffer())
    .catch(() => Promise.reject(new Error(`This browser cannot read the sound in ${file.name}.`)));
  const data = new Float32Array(audio.length);
  for (let channel = 0; channel < audio.numberOfChannels; channel++) {
    audio
      .getChannelData(channel)
      .forEach((sample, at) => (data[at] += sample / audio.numberOfChannels));
  }
  return { input: { encoding: "f32le", rate: audio.sampleRate }, data };
}

function open(fields) {
  return new Stream({ ...streamOptions(), ...fields, nbest: ALTERNATIVES, activity: true });
}

async function follow(stream, observe = () => {}) {
  for await (const event of stream) {
    observe(event);
    if (event.type === "ready") showDaemon("ready");
    if (event.type === "partial") transcript.showPartial(event);
    if (event.type === "final") transcript.addFinal(event);
    if (event.words) addWords(event);
    if (event.type === "activity") addActivity(event);
    if (event.type === "warning") warn(event);
  }
}

function warn({ code, message }) {
  if (code === "reconnecting") {
    showDaemon("reconnecting");
    notify("The connection was lost. Reconnecting; keep talking, your audio is kept.", "warning");
  } else if (code === "resumed") {
    showDaemon("ready");
    notify("Connected again. Nothing was lost.", "good");
  } else notify(sentence(message), "warning");
}

async function run(job) {
  if (running) return notify("Stop the current recording or file first.", "warning");
  byId("notice").hidden = true;
  try {
    await job();
  } catch (error) {
    notify(explain(error), "error");
  } finally {
    checkDaemon();
    running = null;
    transcript.dropPartial();
    showLevel(0);
    setState("idle", "Press to speak", "or drop an audio file anywhere");
  }
}

function explain({ code, message }) {
  if (code === "unauthorized") return "This daemon needs a valid token. Enter one under Settings.";
  if (code === "unreachable") {
    return `${sentence(message)} Check that it is running, and that any proxy passes websockets on.`;
  }
  if (code === "connection_lost") return `${sentence(message)} The finished sentences are kept.`;
  return sentence(message);
}

const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");

function notify(text, kind) {
  byId("notice").className = kind;
  byId("notice").hidden = false;
  byId("notice-text").textContent = text;
}

function setState(state, headline, hint) {
  document.body.dataset.state = state;
  byId("headline").textContent = headline;
  byId("hint").textContent = hint;
  byId("record").setAttribute("aria-label", state === "idle" ? "Start listening" : "Stop");
  for (const id of ["choose", "fixed-settings"]) byId(id).disabled = state !== "idle";
}

function showLevel(peak) {
  const level = Math.max(0, 1 + (20 * Math.log10(peak)) / METER_RANGE_DB);
  byId("recorder").style.setProperty("--level", level.toFixed(2));
  byId("meter").setAttribute("aria-valuenow", Math.round(100 * level));
}

function showTime(seconds) {
  heardSeconds = seconds;
  byId("clock").textContent = clock(seconds);
}

function showDaemon(state) {
  byId("daemon").dataset.state = state;
  byId("daemon").textContent = DAEMON_STATES[state];
}

async function checkDaemon() {
  const state = await loadModels();
  showDaemon(state);
  if (state === "locked") askForToken();
  clearTimeout(daemonTimer);
  if (state === "loading" || state === "offline") daemonTimer = setTimeout(checkDaemon, 2000);
}

function clear() {
  transcript.clear();
  clearBeam();
  fileName = null;
  if (document.body.dataset.state !== "listening") showTime(0);
}

async function copy() {
  try {
    await navigator.clipboard.writeText(FORMATS.txt(transcript.finals));
  } catch {
    // An insecure page has no clipboard, but may still copy a selection.
    const area = document.body.appendChild(html("textarea", {}, FORMATS.txt(transcript.finals)));
    area.select();
    const copied = document.execCommand("copy");
    area.remove();
    byId("copy").focus();
    if (!copied) return notify("The browser refused to copy. Save the text instead.", "warning");
  }
  byId("copy").textContent = "Copied";
  setTimeout(() => (byId("copy").textContent = "Copy"), 1500);
}

function save(format) {
  const href = URL.createObjectURL(new Blob([FORMATS[format](transcript.finals)]));
  const stem = fileName?.replace(/\.[^.]*$/, "") || "transcript";
  html("a", { href, download: `${stem}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function onDrag(event) {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  const [file] = event.dataTransfer.files;
  if (event.type === "drop" && file) run(() => transcribe(file));
}

byId("record").onclick = () => (running ? running.stop() : run(record));
byId("choose").onclick = () => byId("file").click();
byId("file").onchange = ({ target }) => {
  const [file] = target.files;
  if (file) run(() => transcribe(file));
  target.value = "";
};
byId("phrases").onchange = byId("grammar").onchange = () => {
  if (document.body.dataset.state === "listening") running.stream.update(vocabulary());
};
byId("token").onchange = checkDaemon;
byId("copy").onclick = copy;
byId("clear").onclick = clear;
byId("dismiss").onclick = () => (byId("notice").hidden = true);
for (const format of Object.keys(FORMATS)) byId(`save-${format}`).onclick = () => save(format);
for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag);
checkDaemon();
