// The transcript as a file or on the clipboard. Its subtitles are those of `streamdp decode`.

import { clock, html } from "./elements.js";
import { laidOut } from "./matches.js";
import { paragraphs } from "./paragraphs.js";
import { cues } from "./subtitles.js";
import { runsOf } from "./words.js";

const MARK_SECONDS = 5;

/** Each takes a transcript's `text`, and `stoppedAt`: where it ends if it is unfinished. */
export const FORMATS = {
  txt(text, plain, stoppedAt = null) {
    const lead = (speaker) => (speaker ? label(speaker) : "");
    const blocks = paragraphs(text, plain).map(
      ({ speaker, words }) => lead(speaker) + laidOut(words).text.trim(),
    );
    if (stoppedAt !== null) blocks.push(mark(stoppedAt));
    return blocks.map((block) => `${block}\n`).join("\n");
  },
  srt(text, plain, stoppedAt = null) {
    return marked(cues(finalsOf(text), plain, label), stoppedAt)
      .map((cue, index) => `${index + 1}\n${span(cue, ",")}\n${defused(cue.lines.join("\n"))}\n\n`)
      .join("");
  },
  vtt(text, plain, stoppedAt = null) {
    const voice = ({ speaker }) => (speaker ? `<v ${escaped(speaker)}>` : "");
    return `WEBVTT\n\n${marked(cues(finalsOf(text), plain), stoppedAt)
      .map((cue) => `${span(cue, ".")}\n${voice(cue)}${escaped(cue.lines.join("\n"))}\n\n`)
      .join("")}`;
  },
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

const label = (speaker) => `${speaker}: `;
const mark = (seconds) => `[Unfinished: transcribed up to ${clock(seconds)}]`;

function marked(made, stoppedAt) {
  if (stoppedAt === null) return made;
  const start = Math.max(stoppedAt, made.at(-1)?.end ?? 0);
  return [...made, { start, end: start + MARK_SECONDS, lines: [mark(stoppedAt)] }];
}

function finalsOf({ words, speakers }) {
  return runsOf(words, ({ final }) => final).map((run) => ({
    words: run.map((word) => ({ ...word, speaker: speakers.get(word.speaker) })),
    settled: run[0].final.settled,
  }));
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
