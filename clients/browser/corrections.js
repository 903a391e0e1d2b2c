// From what the user typed or chose to a correction, which has both forms of the text.

import { correction, widened } from "./edits.js";
import { endsSentence } from "./subtitles.js";
import { bare, splitMarks } from "./words.js";

const PRONOUN_I = /^i(['’](m|d|ll|ve))?$/i;

/** The correction that types `text` over some shown words. Without text, it deletes them. */
export function typedOver(words, shown, text, plain) {
  const tokens = text.match(/\S+/g) ?? [];
  const [first, last] = [shown[0].parts[0].at, shown.at(-1).parts.at(-1).at];
  const spans = tokens.length === shown.length ? shown : sharedOut(tokens, shown);
  if (plain) {
    const fresh = spans.map(({ start, end }, at) => ({ word: tokens[at], start, end }));
    return spokenInstead(words, first, last, fresh);
  }
  const fresh = spans.flatMap(({ start, end, text = "", parts }, at) => {
    // A line break cannot be typed, so it stays where it was.
    const old = at === tokens.length - 1 ? shown.at(-1).text : text;
    const written = tokens[at] + /\n*$/.exec(old)[0];
    // New capitals or punctuation do not change what was said.
    if (parts && bare(text) === bare(written)) return [{ ...parts[0], written }, ...parts.slice(1)];
    return { word: bare(written) || tokens[at], written, start, end };
  });
  return correction(words, first, last, fresh);
}

/** The correction that puts other spoken words in a place, with the capital and marks it had. */
export function spokenInstead(words, first, last, fresh) {
  const old = words.slice(first, last + 1);
  if (fresh.length === old.length && fresh.every(({ word }, at) => word === old[at].word)) {
    return correction(words, first, last, old);
  }
  const [from, to, all] = widened(words, first, last + 1, fresh);
  const shares = words
    .slice(from, to)
    .map(({ word, written }) => written ?? word)
    .filter(Boolean);
  const [opening, start] = splitMarks(shares[0] ?? "");
  const opensSentence = !from || endsSentence(words[from - 1].written ?? "");
  const hadCapital = /^\p{Lu}/u.test(start) && (opensSentence || !PRONOUN_I.test(start));
  const dressed = all.map((part, at) => {
    const hasCapital = PRONOUN_I.test(part.word) || (!at && hadCapital);
    const closing = at === all.length - 1 ? splitMarks(shares.at(-1) ?? "")[2] : "";
    const core = hasCapital ? capitalised(part.word) : part.word;
    return {
      ...part,
      written: (at ? "" : opening) + core + (core.endsWith(closing) ? "" : closing),
    };
  });
  return correction(words, from, to - 1, dressed);
}

export const capitalised = (text) => text.replace(/^\p{Ll}/u, (letter) => letter.toUpperCase());

/** The time of `shown`, shared out among other words by their lengths. */
function sharedOut(tokens, shown) {
  const perLetter = (shown.at(-1).end - shown[0].start) / tokens.join("").length;
  let time = shown[0].start;
  return tokens.map(({ length }) => ({ start: time, end: (time += length * perLetter) }));
}
