// How far the shown transcript has come, and which of the buttons apply to it.

import { byId, clock, html, setText } from "./elements.js";
import { isDoubtful } from "./reader.js";
import { WINDOW } from "./windows.js";

/** Where a transcript ends, if there is sound beyond that. A dictation that keeps up is whole. */
export function stoppedAt({ head: { run, job }, reached }) {
  return run.isWhole || (job?.isLive && reached !== null) ? null : run.settled;
}

/** `words` are those shown, and `seconds` is the length of the sound if that is known. */
export function showStatus(transcript, words, seconds) {
  const { head, source, recording } = transcript;
  const hasSound = source ? Boolean(transcript.file) : recording.isWhole;
  const isStopped = !head.job && !head.run.isWhole;
  setText("progress", progress(transcript, seconds));
  byId("status").hidden = !byId("progress").textContent;
  byId("stop").hidden = !head.job || Boolean(head.job.isLive);
  byId("go-on").hidden = !isStopped || !transcript.sound;
  byId("again").disabled = Boolean(head.job) || !hasSound;
  byId("clear").disabled = !head.run.count && !recording.seconds;
  byId("undo").disabled = !transcript.canUndo;
  byId("redo").disabled = !transcript.canRedo;
  for (const id of ["find", "copy", "save"]) byId(id).disabled = !words.length;
  const doubts = words.filter(isDoubtful).length;
  setText("doubts", String(doubts));
  byId("next-doubt").disabled = !doubts;
  const isSilent = source && head.run.isWhole && !head.run.count;
  showNotes([...head.run.notes, ...(isSilent ? ["No speech was found in this file."] : [])]);
}

function progress(transcript, seconds) {
  const { head, work, reached } = transcript;
  const place = clock(reached ?? work.settled) + (seconds ? ` of ${clock(seconds)}` : "");
  if (head.job?.isLive) return head.job.window === WINDOW ? "" : "Another tab is recording.";
  if (!head.job && head.run.isWhole) return "";
  if (!transcript.sound) return `Unfinished at ${place}. Open this file again to go on.`;
  if (!head.job) return `Unfinished: stopped at ${place}.`;
  const kept = head.draft ? " This transcript stays until the new one is whole." : "";
  if (head.job.window !== WINDOW || reached !== null) return `Transcribing: ${place}.${kept}`;
  return (work.settled ? `Waiting to go on from ${place}.` : "Waiting.") + kept;
}

function showNotes(notes) {
  if (byId("notes").textContent === notes.join("")) return;
  byId("notes").replaceChildren(...notes.map((text) => html("p", {}, text)));
}
