// What the daemon and the client say to programmers, put into words for the person at the page.

// The daemon's wording may change, so a message that matches none of these is shown as it is.
const UNREADABLE = [
  [/known format/, "This is not an audio or video file."],
  [/no (audio|sound) track/, "This file has no sound."],
  [/cannot be read: /, "The browser cannot read this file. It may have been moved or changed."],
  [/floats must lie|NaN|bytes are missing/, "This file's sound is damaged."],
];
const WARNINGS = {
  encoding: "This file's extension does not fit its contents, so check that the words make sense.",
  tracks: "This file has several sound tracks. Only the first was transcribed.",
  clipped: "The sound is so loud that it is distorted, which costs words. Record more quietly.",
  language:
    "This does not sound like English. For other languages, the daemon must be started with “--model large”.",
};
// These change nothing for the user: all of the sound was read.
const UNIMPORTANT = ["wav_header", "wav_length", "float_scale", "capped", "not_revised"];
const NAMES = {
  phrases: "Phrases",
  grammar: "the grammar",
  language: "the language",
  revise: "Second pass",
};

/** Whether only a change in the settings can mend this failure. */
export const isAboutSettings = ({ code, message }) =>
  ["bad_request", "unknown_model"].includes(code) ||
  (code === "too_large" && /phrase|grammar/.test(message));

export const isAboutInput = (error) =>
  ["bad_input", "too_large"].includes(error.code) && !isAboutSettings(error);

export const isAboutVocabulary = ({ code }) => /phrase|grammar|pronounce|update_refused/.test(code);

export function explain({ code, message }) {
  if (code === "unauthorized") return "This daemon needs a valid token. Enter one under Settings.";
  if (code === "overloaded") return "The daemon is busy.";
  if (code === "internal") return "The daemon ran into a fault.";
  if (["connection_lost", "shutting_down", "timeout"].includes(code)) {
    return "The connection to the daemon was lost.";
  }
  if (code === "unreachable") return "The daemon cannot be reached.";
  const known = code === "bad_input" && UNREADABLE.find(([pattern]) => pattern.test(message));
  return known ? known[1] : sentence(message);
}

/** Null for a warning that the user need not see. */
export const explainWarning = ({ code, message }) =>
  UNIMPORTANT.includes(code) ? null : (WARNINGS[code] ?? sentence(message));

function sentence(message) {
  const text = message.replace(/`([^`]+)`/g, (_, quoted) =>
    Object.hasOwn(NAMES, quoted) ? NAMES[quoted] : `“${quoted}”`,
  );
  return text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
}
