// A segment's words as people see them.

const MARKS = /^([^\p{L}\p{N}\p{M}\p{S}#@]*)(.*?)([^\p{L}\p{N}\p{M}\p{S}%#]*)$/su;

/**
 * The words with a `text` each: their share of the written form, or if `plain` the spoken word.
 * Words that are written as one, like "2022", become one, which is as sure as the least sure.
 * Its `parts` are the words that it stands for.
 */
export function shownWords(words, plain) {
  const shown = [];
  for (const part of words) {
    const { word, written, start, end, confidence, speaker } = part;
    const last = shown.at(-1);
    if (plain || written !== "") {
      const text = (!plain && written) || word;
      shown.push({ text, start, end, confidence, speaker, parts: [part] });
    } else if (last) {
      last.parts.push(part);
      last.end = end;
      if (isCompound(last.parts[0]) && confidence < last.confidence) last.confidence = confidence;
    }
  }
  return shown;
}

/** Whether a word's share also stands for the next words. If not, those were just left out. */
export const isCompound = ({ word, written }) => Boolean(written) && bare(written) !== bare(word);

/** A text as [opening marks, the word itself, closing marks]. */
export const splitMarks = (text) => MARKS.exec(text).slice(1);

export const bare = (text) => splitMarks(text)[1].toLowerCase();

export const spoken = (words) => words.map(({ word }) => word).join(" ");

export const overlap = (a, b) => Math.min(a.end, b.end) - Math.max(a.start, b.start);

/** Runs of neighbours that have the same `keyOf`. */
export function runsOf(items, keyOf) {
  const runs = [];
  for (const [at, item] of items.entries()) {
    if (at && keyOf(item) === keyOf(items[at - 1])) runs.at(-1).push(item);
    else runs.push([item]);
  }
  return runs;
}

/** The place of the last item that starts by `seconds`, or -1. The items are in order of time. */
export function placeAt(items, seconds) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (items[middle].start <= seconds) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** The longest subsequence that two lists have in common, as pairs of places in them. */
export function commonWords(words, others) {
  const longest = [...words, null].map(() => new Uint16Array(others.length + 1));
  for (let i = words.length - 1; i >= 0; i--) {
    for (let j = others.length - 1; j >= 0; j--) {
      const skipping = Math.max(longest[i + 1][j], longest[i][j + 1]);
      longest[i][j] = words[i] === others[j] ? longest[i + 1][j + 1] + 1 : skipping;
    }
  }
  const places = [];
  for (let i = 0, j = 0; i < words.length && j < others.length;) {
    if (words[i] === others[j]) places.push([i++, j++]);
    else if (longest[i + 1][j] >= longest[i][j + 1]) i++;
    else j++;
  }
  return places;
}
