// A transcript's words in paragraphs, which are the same for both forms of the text.

import { endsSentence } from "./subtitles.js";
import { runsOf, shownWords } from "./words.js";

const PAUSE_SECONDS = 2; // After a sentence, a pause of this length ends a paragraph.
const USUAL_SECONDS = 30; // After this long, the end of any sentence does.
const PATIENCE = 2; // Without the end of a sentence, both must be this many times longer.

/** Each is {speaker, words}, with the speaker's name if there is one, and words as they are shown. */
export function paragraphs({ words, speakers }, plain) {
  const groups = [];
  let written = ""; // The last share of the written form.
  for (const word of words) {
    const [group, speaker] = [groups.at(-1), speakers.get(word.speaker)];
    const isNew =
      !group ||
      (word.written !== "" && (speaker !== group.speaker || breaks(group.words, written, word)));
    if (isNew) groups.push({ speaker, words: [word] });
    else group.words.push(word);
    written = word.written === "" ? written : (word.written ?? word.word);
  }
  const shown = (group) =>
    runsOf(group, ({ final }) => final).flatMap((run) => shownWords(run, plain));
  return groups
    .map(({ speaker, words }) => ({ speaker, words: shown(words) }))
    .filter(({ words }) => words.some(({ text }) => text.trim()));
}

function breaks(words, written, next) {
  if (written.endsWith("\n\n")) return true;
  if (/^[\n,.?!:;]+$/.test(next.written)) return false; // A dictated mark ends what came before.
  const last = words.at(-1);
  const [pause, length] = [next.start - last.end, next.start - words[0].start];
  const endsFinal = next.final !== last.final;
  if (endsFinal && last.final.reason === "end") return true; // The microphone was stopped.
  if (endsSentence(written)) return pause >= PAUSE_SECONDS || length >= USUAL_SECONDS;
  // A full stop is sometimes missing before a pause, though the next sentence has its capital.
  if (endsFinal && /^\p{Lu}/u.test(next.written) && pause >= PAUSE_SECONDS) return true;
  return endsFinal && (pause >= PATIENCE * PAUSE_SECONDS || length >= PATIENCE * USUAL_SECONDS);
}
