// Finding text in paragraphs, and the corrections that replace it.

import { capitalised, typedOver } from "./corrections.js";
import { isUnspaced, spaceBetween } from "./scripts.js";

const LETTER = /[\p{L}\p{N}\p{M}]/u;

/** Each is {words, text, from, to}: some shown words, their text, and the part that matches. */
export function matches(paragraphs, query, wholeWords) {
  const literal = query
    .normalize()
    .trim()
    .replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
  if (!literal) return [];
  const pattern = new RegExp(literal.replace(/\s+/g, "\\s+").replace(/['’]/g, "['’]"), "giu");
  return paragraphs.flatMap(({ words }) => {
    const { text, starts } = laidOut(words);
    const isInWord = (at) =>
      [text[at - 1] ?? "", text[at] ?? ""].every((c) => LETTER.test(c) && !isUnspaced(c));
    return [...text.matchAll(pattern)].flatMap(({ index, 0: { length } }) => {
      if (wholeWords && (isInWord(index) || isInWord(index + length))) return [];
      const first = starts.findLastIndex((start) => start <= index);
      const found = words.slice(first, starts.findLastIndex((start) => start < index + length) + 1);
      const from = index - starts[first];
      return { words: found, text: laidOut(found).text, from, to: from + length };
    });
  });
}

/** A capital at the start of a match stays, unless the user typed capitals in the query. */
export function replacements(words, found, query, replacement, plain) {
  const groups = []; // Matches that share a word make one correction.
  for (const match of found) {
    if (groups.at(-1)?.at(-1).words.at(-1) === match.words[0]) groups.at(-1).push(match);
    else groups.push([match]);
  }
  const keepsCapital = query === query.toLowerCase() && replacement === replacement.toLowerCase();
  return groups.map((group) => {
    const shown = [...new Set(group.flatMap((match) => match.words))];
    let { text, starts } = laidOut(shown);
    for (const {
      words: [first],
      from,
      to,
    } of group.toReversed()) {
      const start = starts[shown.indexOf(first)];
      const hasCapital = keepsCapital && /\p{Lu}/u.test(text[start + from]);
      const fresh = hasCapital ? capitalised(replacement) : replacement;
      text = text.slice(0, start + from) + fresh + text.slice(start + to);
    }
    // Marks that are left without their word go with it.
    return typedOver(words, shown, replacement || LETTER.test(text) ? text : "", plain);
  });
}

/** The words as one text, and where each starts in it. */
export function laidOut(words) {
  let text = "";
  const starts = words.map((word, at) => {
    text += at ? spaceBetween(words[at - 1].text, word.text) : "";
    return (text += word.text).length - word.text.length;
  });
  return { text, starts };
}
