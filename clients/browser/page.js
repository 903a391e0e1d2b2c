// Ties the page together: the microphone and files fill transcripts, and one of them is shown.

import { addActivity, addWords, clearBeam } from "./beam.js";
import { checkDaemon } from "./daemon.js";
import { Dictation } from "./dictation.js";
import { byId, clock, oncePerFrame } from "./elements.js";
import { copy, download, FORMATS } from "./exports.js";
import { notify, withdraw } from "./notices.js";
import { Player } from "./player.js";
import { Reader, scrollToEnd } from "./reader.js";
import { isPlain } from "./settings.js";
import { recall, remember } from "./storage.js";
import { addTab, markTabs, removeTab, revealTab, tabbed } from "./tabs.js";
import { Transcript } from "./transcript.js";
import { Uploads } from "./uploads.js";

const reader = new Reader((seconds) => player.playFrom(seconds));
const player = new Player(
  (seconds) => shown.file && reader.mark(seconds),
  () => reader.rejoin(),
);
const uploads = new Uploads(plot);
const scrolled = new WeakMap(); // How far down each transcript was left.
const redraw = oncePerFrame(draw);
let dictated, dictation, shown;

function draw() {
  reader.show(shown, isPlain());
  player.load(shown.file);
  markTabs(shown);
  document.body.dataset.shown = shown.source ? "file" : "dictation";
  for (const button of byId("actions").children) button.disabled = !shown.finals.length;
  if (dictation.isIdle) byId("clock").textContent = clock(dictated.seconds);
  if (shown.source) drawProgress(shown);
}

function drawProgress({ state, seconds, file }) {
  const total = player.seconds ? ` of ${clock(player.seconds)}` : "";
  byId("progress").textContent = {
    waiting: "Waiting",
    reading: seconds ? `Transcribing ${clock(seconds)}${total}` : "Sending",
    stopped: `Stopped at ${clock(seconds)}`,
    done: "",
  }[state];
  byId("again").textContent = uploads.has(shown) ? "Stop" : "Transcribe again";
  byId("again").disabled = !file;
}

function plot(event, transcript) {
  if (transcript !== shown) return;
  if (event.words) addWords(event);
  if (event.type === "activity") addActivity(event);
}

function show(transcript) {
  if (transcript === shown) return;
  if (shown) scrolled.set(shown, scrollY);
  shown = transcript;
  remember("shown", shown.id);
  clearBeam();
  draw();
  revealTab(shown);
  if (shown.source) scrollTo(0, scrolled.get(shown) ?? 0);
  else scrollToEnd();
}

function enlist(transcript) {
  addTab(transcript, show, close);
  transcript.addEventListener("change", redraw);
  return transcript;
}

function discard(transcript) {
  uploads.stop(transcript);
  transcript.forget();
  const place = tabbed().indexOf(transcript);
  removeTab(transcript);
  if (transcript === shown) show(tabbed()[place - 1]);
}

function close(transcript) {
  discard(transcript);
  offerUndo(`${transcript.source.name} was closed.`, () => {
    show(enlist(transcript));
    transcript.replace(transcript.finals);
    transcript.save();
    transcript.saveFile();
  });
}

function clearDictation() {
  const { finals, seconds } = dictated;
  dictated.replace([]);
  if (dictation.isIdle) dictated.update({ seconds: 0 });
  clearBeam();
  offerUndo("The dictation was cleared.", () => {
    dictated.replace([...finals, ...dictated.finals]);
    dictated.update({ seconds: Math.max(seconds, dictated.seconds) });
  });
}

function offerUndo(text, run) {
  withdraw("undo");
  notify(text, "good", { topic: "undo", action: { label: "Undo", run } });
}

/** A file that has a tab already is transcribed there again, with the settings as they are now. */
function openFiles(files) {
  withdraw("job", "vocabulary");
  const transcripts = [...files].map((file) => {
    const known = tabbed().find((transcript) => transcript.isOf(file));
    const transcript = known ?? enlist(Transcript.of(file));
    // One that was too large to keep is only wanted for playing.
    const needsOnlyItsFile = known?.state === "done" && !known.file;
    transcript.update({ file });
    if (needsOnlyItsFile) return transcript;
    uploads.stop(transcript);
    uploads.add(transcript).then((wasHeard) => wasHeard || known || discard(transcript));
    return transcript;
  });
  if (transcripts.length) show(transcripts[0]);
}

function stopOrRepeat() {
  if (uploads.has(shown)) return uploads.stop(shown);
  withdraw("job", "vocabulary");
  uploads.add(shown);
}

function pressRecord() {
  if (dictation.isIdle) {
    withdraw("undo"); // The new words' times may start again from 0.
    show(dictated);
    scrollToEnd();
  }
  dictation.press();
}

async function copyText() {
  if (!(await copy(FORMATS.txt(shown.finals, isPlain())))) {
    return notify("The browser refused to copy. Save the text instead.", "warning");
  }
  byId("copy").textContent = "Copied";
  setTimeout(() => (byId("copy").textContent = "Copy"), 1500);
}

function save(format) {
  const stem = shown.source?.name.replace(/\.[^.]*$/, "") || "transcript";
  download(FORMATS[format](shown.finals, isPlain()), `${stem}.${format}`);
}

const restored = Transcript.restore().then((transcripts) => {
  [dictated] = transcripts.map(enlist);
  dictation = new Dictation(dictated, (event) => plot(event, dictated));
  show(transcripts.find(({ id }) => id === recall("shown")) ?? dictated);
});

function onDrag(event) {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  const files = [...event.dataTransfer.files];
  if (event.type === "drop") restored.then(() => openFiles(files));
}

byId("record").onclick = () => restored.then(pressRecord);
byId("choose").onclick = () => byId("file").click();
byId("file").onchange = ({ target }) => {
  const files = [...target.files];
  restored.then(() => openFiles(files));
  target.value = "";
};
byId("again").onclick = stopOrRepeat;
byId("written").onchange = () => restored.then(draw);
byId("token").onchange = checkDaemon;
byId("copy").onclick = copyText;
byId("clear").onclick = clearDictation;
for (const format of Object.keys(FORMATS)) byId(`save-${format}`).onclick = () => save(format);
for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag);
checkDaemon();
