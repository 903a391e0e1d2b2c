// Ties the page together: the microphone and files fill transcripts, and one of them is shown.

import { addActivity, addWords, clearBeam, expectBeam } from "./beam.js";
import { checkDaemon } from "./daemon.js";
import { Dictation } from "./dictation.js";
import { Editor } from "./editor.js";
import { byId, clock, oncePerFrame, setText } from "./elements.js";
import { copy, download, FORMATS } from "./exports.js";
import { Finder } from "./finder.js";
import { listenToKeys } from "./keys.js";
import { library } from "./library.js";
import { notify, withdraw } from "./notices.js";
import { Player } from "./player.js";
import { Queue } from "./queue.js";
import { Reader, scrollToEnd } from "./reader.js";
import { isPlain } from "./settings.js";
import { showStatus, stoppedAt } from "./status.js";
import { recall, remember } from "./storage.js";
import { showTabs } from "./tabs.js";
import { watchVocabulary } from "./vocabulary.js";

const reader = new Reader();
const player = new Player(
  (seconds) => player.canPlay && reader.mark(seconds),
  () => reader.rejoin(),
);
const editor = new Editor(reader, player);
const finder = new Finder(reader);
const dictation = new Dictation(library.dictation, plot);
const scrolled = new WeakMap(); // How far down each transcript was left.
let shown;

function draw() {
  // It may have been closed in another window, or have turned out to be no recording.
  if (!shown.head)
    return show(library.all.findLast(({ id }) => id < shown.id) ?? library.dictation);
  const isRecording = !shown.source && (!dictation.isIdle || shown.head.job?.isLive);
  player.load(isRecording ? null : shown.sound);
  document.body.dataset.shown = shown.source ? "file" : player.canPlay ? "recording" : "dictation";
  showTabs(library.all, shown, show, close);
  reader.show(shown, isPlain());
  showStatus(shown, reader.words, player.seconds);
  expectBeam(shown.reached !== null);
  if (dictation.isIdle) setText("clock", clock(library.dictation.head.run.settled));
}

function plot(event, transcript) {
  if (transcript !== shown) return;
  if (event.words) addWords(event);
  if (event.type === "activity") addActivity(event);
}

function show(transcript) {
  if (transcript === shown) return;
  editor.close();
  if (shown) scrolled.set(shown, scrollY);
  shown = transcript;
  remember("shown", shown.id);
  withdraw("replaced");
  clearBeam();
  draw();
  if (shown.source) scrollTo(0, scrolled.get(shown) ?? 0);
  else scrollToEnd();
}

async function close(transcript) {
  const { name, id } = transcript;
  editor.close();
  withdraw(`again ${id}`);
  const kept = await transcript.erase();
  offerUndo(`${name} was closed.`, () => transcript.restore(kept).then(() => show(transcript)));
}

async function clearDictation() {
  editor.close();
  withdraw(`again ${library.dictation.id}`, "rejection");
  const kept = await library.dictation.erase();
  clearBeam();
  offerUndo("The dictation was cleared.", () => library.restoreDictation(kept).then(show));
}

/** Each offer stays until it is used or dismissed. */
const offerUndo = (text, run) =>
  notify(text, "good", { topic: "undo", action: { label: "Undo", run } });

/** A file that has a tab already goes on there, or if it is finished, is transcribed again. */
function openFiles(files) {
  withdraw("job", "rejection");
  const transcripts = files.map((file) => {
    const known = library.all.find((transcript) => transcript.isOf(file));
    if (!known) return library.add(file);
    // One that was too large to keep is only wanted for playing.
    if (!known.head.run.isWhole) known.goOn();
    else if (known.file && !known.head.job) known.startAgain();
    known.attach(file);
    return known;
  });
  if (!transcripts.length) return;
  show(transcripts[0]);
  byId("finals").focus({ preventScroll: true });
}

function pressRecord() {
  if (dictation.isIdle) {
    editor.close();
    show(library.dictation);
    scrollToEnd();
  }
  dictation.press();
}

function exported(format) {
  editor.commit();
  return FORMATS[format](shown.text, isPlain(), stoppedAt(shown));
}

async function copyText() {
  if (!(await copy(exported("txt")))) {
    return notify("The browser refused to copy. Save the text instead.", "warning");
  }
  byId("copy").textContent = "Copied";
  setTimeout(() => (byId("copy").textContent = "Copy"), 1500);
}

function save(format) {
  const stem = shown.source?.name.replace(/\.[^.]*$/, "") || "transcript";
  download(exported(format), `${stem}${stoppedAt(shown) === null ? "" : ".unfinished"}.${format}`);
  byId("formats").hidePopover();
}

function find() {
  editor.close();
  finder.open();
}

const loaded = library.load().then(() => {
  show(library.all.find(({ id }) => id === recall("shown")) ?? library.dictation);
  library.addEventListener("change", oncePerFrame(draw));
  new Queue(plot);
  listenToKeys({ player, editor, find });
  byId("player").ondurationchange = draw;
});

function onDrag(event) {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  const files = [...event.dataTransfer.files];
  if (event.type === "drop") loaded.then(() => openFiles(files));
}

byId("record").onclick = () => loaded.then(pressRecord);
byId("choose").onclick = () => byId("file").click();
byId("file").onchange = ({ target }) => {
  const files = [...target.files];
  loaded.then(() => openFiles(files));
  target.value = "";
};
byId("again").onclick = () => {
  withdraw("job", "rejection");
  shown.startAgain();
};
byId("stop").onclick = () => shown.stop(shown.head.job?.ticket);
byId("go-on").onclick = () => shown.goOn();
byId("undo").onclick = () => editor.step("undo");
byId("redo").onclick = () => editor.step("redo");
byId("next-doubt").onclick = () => editor.nextDoubt(1);
byId("find").onclick = find;
byId("copy").onclick = copyText;
byId("clear").onclick = clearDictation;
byId("written").onchange = () => loaded.then(draw);
byId("token").onchange = checkDaemon;
byId("formats").onbeforetoggle = ({ target: { style } }) => {
  const { bottom, right } = byId("save").getBoundingClientRect();
  Object.assign(style, { top: `${bottom + 4}px`, left: `${right}px` });
};
for (const format of Object.keys(FORMATS)) byId(`save-${format}`).onclick = () => save(format);
for (const type of ["dragover", "dragleave", "drop"]) addEventListener(type, onDrag);
// This comes before the library's own listener, which keeps what has not been stored yet.
addEventListener("pagehide", () => editor.commit());
watchVocabulary((name) => dictation.apply(name));
checkDaemon();
