// Scripts that are written without spaces. The rules are those of
// streamdp/language/text/scripts.py, and a test holds the two to the same result.

const UNSPACED_BLOCKS =
  /[\u0e00-\u109f\ua9e0-\ua9ff\uaa60-\uaadf\u1780-\u17ff\u1950-\u19df\u1a20-\u1aaf\u3005-\u3007\u3021-\u302d\u3031-\u303c\u3040-\u312f\u31a0-\u31bf\u31f0-\u31ff\uff66-\uff9f\u3400-\u9fff\uf900-\ufaff\u{20000}-\u{3ffff}\ua000-\ua48f]/u;
const WIDE_PUNCTUATION = /(?=\p{P})[\u3001-\u303f\u30a0\u30fb\ufe10-\ufe6f\uff01-\uff65]/u;
// A line break, or a mark that was dictated after a pause.
const DICTATED = /^(\n|[,.?!:;](?![\p{L}\p{N}_]))/u;

export const isUnspaced = (character) =>
  UNSPACED_BLOCKS.test(character) && /[\p{L}\p{M}\p{Nl}\p{Cn}]/u.test(character);

export const isMark = (character) => /[\p{M}\uff9e\uff9f]/u.test(character);

/** What goes between two written words: a space, or nothing. */
export function spaceBetween(before, after) {
  if (before.endsWith("\n") || DICTATED.test(after)) return "";
  const [left, right] = [[...before].reverse(), [...after]];
  if (WIDE_PUNCTUATION.test(left[0]) || WIDE_PUNCTUATION.test(right[0])) return "";
  const [last, first] = [left, right].map(firstLetter);
  if (UNSPACED_BLOCKS.test(last) && UNSPACED_BLOCKS.test(first)) return "";
  const touches = (letter, other) =>
    isUnspaced(letter) && letter >= "\u3000" && !/\p{L}/u.test(other);
  return touches(last, first) || touches(first, last) ? "" : " ";
}

/** Elements or strings, with a space between those whose texts need one. */
export function spaced(nodes) {
  const texts = nodes.map((node) => node.textContent ?? node);
  return nodes.flatMap((node, at) =>
    at && spaceBetween(texts[at - 1], texts[at]) ? [" ", node] : [node],
  );
}

const firstLetter = (characters) =>
  characters.find((character) => /[\p{L}\p{N}]/u.test(character) || isUnspaced(character)) ?? "";
