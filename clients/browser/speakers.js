// The dialog that gives a turn to a speaker, and renames speakers.

import { byId, html } from "./elements.js";
import { laidOut } from "./matches.js";

/**
 * `turn` is some shown words, and `present` the speaker to offer first, or else a new one is. All
 * that the dialog changes is one step for Undo.
 */
export function askWhoSpeaks(transcript, turn, present) {
  const { speakers, names } = transcript.text;
  const fresh = Math.min(0, ...speakers.keys(), ...names.keys()) - 1;
  const rows = [...speakers, [fresh, ""]].map(([number, name]) => newRow(number, name));
  const chosen = rows.find(({ number }) => number === present) ?? rows.at(-1);
  chosen.radio.checked = true;
  rows.at(-1).field.oninput = () => (rows.at(-1).radio.checked = true);
  byId("turn").textContent = laidOut(turn).text;
  byId("voices").replaceChildren(...rows.map(({ element }) => element));
  byId("speaker-form").onsubmit = () => {
    const ticked = rows.find(({ radio }) => radio.checked);
    // A new speaker with a known name is that one.
    const isSame = (row) =>
      row === ticked || (ticked.number === fresh && nameIn(row) === nameIn(ticked));
    const { number: speaker } = rows.find(isSame);
    const changes = rows
      .filter(({ number }) => number !== fresh || number === speaker)
      .map((row) => ({ kind: "name", speaker: row.number, name: nameIn(row) }))
      .filter(({ speaker, name }) => name !== (speakers.get(speaker) ?? ""));
    if (turn.some((word) => word.speaker !== speaker)) {
      changes.unshift({ kind: "turn", start: turn[0].start, end: turn.at(-1).end, speaker });
    }
    transcript.edit(changes);
  };
  byId("finals").focus({ preventScroll: true }); // The dialog gives the focus back to it.
  byId("speakers").showModal();
  chosen.field.focus();
  chosen.field.select();
}

const nameIn = ({ field }) => field.value.replace(/\s+/g, " ").trim();

function newRow(number, name) {
  const radio = html("input", {
    type: "radio",
    name: "speaker",
    "aria-label": name || "A new speaker",
  });
  const label = name ? `Rename ${name}` : "New speaker's name";
  const field = html("input", { type: "text", value: name, maxlength: 60, "aria-label": label });
  field.placeholder = name ? "" : "New speaker";
  return { number, radio, field, element: html("div", {}, radio, field) };
}

byId("cancel-speaker").onclick = () => byId("speakers").close();
