// A segment's words as people see them.

/**
 * The words with a `text` each: their share of the written form, or if `plain` the spoken word.
 * Words that are written as one, like "2022", become one, which is as sure as the least sure.
 */
export function shownWords(words, plain) {
  const shown = [];
  for (const { word, written, start, end, confidence } of words) {
    const last = shown.at(-1);
    if (plain || written !== "") {
      shown.push({ text: (!plain && written) || word, start, end, confidence });
    } else if (last) {
      last.end = end;
      if (confidence < last.confidence) last.confidence = confidence;
    }
  }
  return shown;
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
