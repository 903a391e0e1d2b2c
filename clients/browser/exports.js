// The transcript as a file or on the clipboard, as `streamdp decode` would write it.

import { html } from "./elements.js";
import { cues } from "./subtitles.js";

export const FORMATS = {
  txt: (finals, plain) =>
    finals.map(({ text, written }) => `${(!plain && written) || text}\n`).join(""),
  srt: (finals, plain) =>
    cues(finals, plain)
      .map((cue, index) => `${index + 1}\n${span(cue, ",")}\n${defused(cue.lines.join("\n"))}\n\n`)
      .join(""),
  vtt: (finals, plain) =>
    `WEBVTT\n\n${cues(finals, plain)
      .map((cue) => `${span(cue, ".")}\n${escaped(cue.lines.join("\n"))}\n\n`)
      .join("")}`,
};

export function download(text, name) {
  const href = URL.createObjectURL(new Blob([text]));
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** Gives whether the browser allowed it. */
export async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // An insecure page has no clipboard, but may still copy a selection.
    const focused = document.activeElement;
    const area = document.body.appendChild(html("textarea", { class: "offstage" }, text));
    area.select();
    const copied = document.execCommand("copy");
    area.remove();
    focused.focus();
    return copied;
  }
}

function span({ start, end }, point) {
  const stamp = (seconds) => {
    const ms = roundedToEven(1000 * seconds);
    const hours = String(Math.floor(ms / 3.6e6)).padStart(2, "0");
    return hours + new Date(ms).toISOString().slice(13, 23).replace(".", point);
  };
  return `${stamp(start)} --> ${stamp(end)}`;
}

const roundedToEven = (x) => (x % 1 === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));

// SubRip has no escapes. A word joiner, which is invisible, keeps `<b>` from being a tag.
const defused = (text) => text.replace(/[<{\\]|--(?=>)|&(?=#?[\p{L}\p{N}_]+;)/gu, "$&\u2060");

const escaped = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
