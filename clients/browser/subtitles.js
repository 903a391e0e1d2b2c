// Timed words grouped into cues. The rules and their reasons are in streamdp/writing/subtitles.py,
// and a test holds the two to the same result.

import { isMark, isUnspaced, spaceBetween } from "./scripts.js";
import { shownWords } from "./words.js";

const LINE_COLUMNS = 42;
const MAX_SECONDS = 7;
const MIN_SECONDS = 1;
const SLACK_SECONDS = 0.5;
const LATEST_SECONDS = 1.5;
const FLASH_SECONDS = 0.3;
const READ_COLUMNS_PER_SECOND = 20;
const EASY_PACE = 0.85;
const LONG_PAUSE_SECONDS = 1;
const LATE_SECONDS = 0.25;
const CLOSERS = /["')\]”’」』）》]+$/;
const TITLE = /^(Mr|Mrs|Ms|Dr|Prof|St|[A-HJ-Z])\.$/;
const INITIALS = /^([\p{L}\p{N}_]\.){2,}$/u;
const WIDE =
  /[\u1100-\u115f\u2e80-\u303e\u3041-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff01-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}\p{Emoji_Presentation}]/u;
const NO_WIDTH = /[\p{Mn}\p{Me}\p{Cf}]/u;
const LEANS_FORWARD = /[เ-ไເ-ໄ\u17d2\u1039]$/;
const LEANS_BACK = /^[ぁぃぅぇぉっゃゅょァィゥェォッャュョー々ะาำๆະາຳໆ]/;

/**
 * The cues {start, end, lines, speaker} of some finals. No cue has two speakers. `labelOf` gives
 * the text that leads a speaker's turn.
 */
export function cues(finals, plain, labelOf = () => "") {
  const made = [];
  let [shownUntil, waiting, speaker] = [0, [], undefined];
  for (const { words, settled } of [...finals, { words: [], settled: Infinity }]) {
    const singles = shownWords(words, plain).flatMap(singleWords).flatMap(narrow);
    for (const word of singles) {
      if (word.speaker !== speaker && word.speaker) word.text = labelOf(word.speaker) + word.text;
      speaker = word.speaker;
    }
    const groups = grouped([...waiting, ...singles], shownUntil);
    waiting = [];
    for (const [index, group] of groups.entries()) {
      const next = groups[index + 1];
      const limit = next ? next[0].start : settled;
      const lines = linesOf(group);
      const needed = sum(lines.map(columns)) / READ_COLUMNS_PER_SECOND;
      let start = Math.max(group[0].start, shownUntil);
      const isLate = start > group[0].start + LATE_SECONDS;
      const isHurried = needed > MIN_SECONDS && start + needed > limit;
      if (!next && (isHurried || (isLate && start + MIN_SECONDS > limit))) {
        waiting = group;
        break;
      }
      if (isHurried) start = Math.max(shownUntil, group[0].start - SLACK_SECONDS, limit - needed);
      const readBy = start + needed;
      shownUntil = Math.max(
        group.at(-1).end,
        Math.min(start + MIN_SECONDS, Math.max(limit + LATEST_SECONDS, start + FLASH_SECONDS)),
        readBy <= limit + SLACK_SECONDS ? readBy : limit,
        Math.min(start + needed / EASY_PACE, limit - SLACK_SECONDS),
      );
      made.push({ start, end: shownUntil, lines, speaker: group[0].speaker });
    }
  }
  return made;
}

/** A phrase that was recognised as one word is split, and its time shared out evenly. */
const singleWords = (word) => sharedOut(word, word.text.match(/\S+/g) ?? []);

/** A word without spaces that is too wide for a line is split between its characters. */
function narrow(word) {
  if (columns(word.text) <= LINE_COLUMNS) return [word];
  const [letters, parts] = [[...word.text], [""]];
  for (const [at, letter] of letters.entries()) {
    if (at && isUnspaced(letters[at - 1]) && isUnspaced(letter) && !isMark(letter)) parts.push("");
    parts[parts.length - 1] += letter;
  }
  return parts.length > 1 ? sharedOut(word, parts) : [word];
}

function sharedOut(word, parts) {
  return parts.map((text, index) => {
    const step = (word.end - word.start) / parts.length;
    const start = word.start + index * step;
    return { text, start, end: start + step, speaker: word.speaker };
  });
}

/** The cheapest division: few cues, of even length and pace, that end at punctuation and pauses. */
function grouped(bare, shownUntil) {
  const words = bare.map((word, at) => ({
    ...word,
    width: columns(word.text),
    space: at ? spaceBetween(bare[at - 1].text, word.text) : "",
    breakAfter: breakBetween(word.text, bare[at + 1]?.text ?? ""),
  }));
  const pauses = words.map(({ end }, at) => (words[at + 1]?.start ?? end) - end);
  const starts = [...words.map(({ start }) => Math.max(start, shownUntil)), Infinity];
  const best = starts.map((_, at) => ({ cost: at ? Infinity : 0, first: 0 }));
  for (let first = 0; first < words.length; first++) {
    for (let last = first; last < words.length; last++) {
      const group = words.slice(first, last + 1);
      const isTooMuch =
        Math.max(...linesOf(group).map(columns)) > LINE_COLUMNS ||
        words[last].end - words[first].start > MAX_SECONDS ||
        words[last].speaker !== words[first].speaker ||
        pauses[last - 1] >= LONG_PAUSE_SECONDS;
      if (last > first && isTooMuch) break;
      const length = sum(group.map(({ space, width }, at) => (at ? space.length : 0) + width));
      const seconds = starts[last + 1] - starts[first];
      const unused = 1 - length / (2 * LINE_COLUMNS);
      const lacking = Math.max(length / READ_COLUMNS_PER_SECOND - seconds, 0);
      const burden = 1 + unused * unused + 10 * (seconds < MIN_SECONDS) + 3 * lacking;
      const reward = 3.5 * Math.min(pauses[last], 0.5) + 1.5 * words[last].breakAfter;
      const cost = best[first].cost + (burden - reward);
      if (cost < best[last + 1].cost) best[last + 1] = { cost, first };
    }
  }
  const groups = [];
  for (let end = words.length; end; end = best[end].first) {
    groups.unshift(words.slice(best[end].first, end));
  }
  return groups;
}

/** One line if that fits, or else two of like length, parted at punctuation if it can be. */
function linesOf(group) {
  const line = (words) => words.map(({ space, text }, at) => (at ? space : "") + text).join("");
  let total = -group[0].space.length;
  const ends = group.map(({ space, width }) => (total += space.length + width));
  if (group.length === 1 || total <= LINE_COLUMNS) return [line(group)];
  const choices = group.slice(0, -1).map(({ breakAfter }, at) => {
    const width = Math.max(ends[at], total - ends[at + 1] + group[at + 1].width);
    return { count: at + 1, isTooWide: width > LINE_COLUMNS, badness: width - 14 * breakAfter };
  });
  const [{ count }] = choices.sort((a, b) => a.isTooWide - b.isTooWide || a.badness - b.badness);
  return [line(group.slice(0, count)), line(group.slice(count))];
}

export const endsSentence = (text) => breakBetween(text.trimEnd(), "") === 1;

/** How good a place this is for a break: 1 at the end of a sentence, and 0 within a clause. */
function breakBetween(text, following) {
  const [first = ""] = following;
  if (LEANS_FORWARD.test(text) || LEANS_BACK.test(first) || isMark(first)) return -1;
  const word = text.replace(CLOSERS, "");
  if (/[,;:—，、；：،]$/.test(word)) return 0.6;
  if (!/[.?!…。？！؟।។။]$/.test(word) || INITIALS.test(word)) return 0;
  return TITLE.test(word) ? -1 : 1;
}

/** How wide the text is: East Asian characters count twice, and accents not at all. */
function columns(text) {
  if (/^[ -~]*$/.test(text)) return text.length;
  return sum([...text].map((letter) => (NO_WIDTH.test(letter) ? 0 : WIDE.test(letter) ? 2 : 1)));
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
