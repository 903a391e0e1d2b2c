// Has the daemon try the Phrases and Grammar boxes as they are typed, and says what is wrong.

import { openStream } from "./daemon.js";
import { byId } from "./elements.js";
import { explain, explainWarning, isAboutSettings, isAboutVocabulary } from "./messages.js";
import { state, withdraw } from "./notices.js";
import { streamOptions } from "./settings.js";

const TYPING_PAUSE_MS = 500;
const REJECTED_SHARE = 0.8;
const ENOUGH_FINALS = 3;

/** `apply` gets the name of a box, once the user has paused in it. */
export function watchVocabulary(apply) {
  let edits = 0;
  for (const name of ["phrases", "grammar"]) {
    let timer;
    byId(name).addEventListener("input", () => {
      const edit = ++edits;
      withdraw("vocabulary", "rejection");
      clearTimeout(timer);
      timer = setTimeout(async () => {
        apply(name);
        const [kind, ...texts] = await objections();
        if (edit === edits) state("vocabulary", kind, ...texts);
      }, TYPING_PAUSE_MS);
    });
  }
}

/** A function that takes a stream's finals, and says when its grammar lets almost none through. */
export function rejectionWatch() {
  let [count, rejected] = [0, 0];
  return ({ words, reason }) => {
    count += words.length > 0;
    rejected += words.filter(({ word }) => word === "[unk]").length / (words.length || 1);
    if (!byId("grammar").value.trim()) return;
    if (!count || (count < ENOUGH_FINALS && reason !== "end")) return;
    const text =
      "Almost nothing that was said fits the grammar, so it is written as [unk]. To transcribe any speech, empty the Grammar box under Settings.";
    state("rejection", "warning", ...(rejected >= REJECTED_SHARE * count ? [text] : []));
  };
}

async function objections() {
  const warnings = [];
  try {
    const options = streamOptions();
    if (!options.phrases && !options.grammar) return [];
    const stream = openStream({ ...options, input: { rate: 16000 } });
    stream.end();
    for await (const event of stream) {
      if (event.type === "warning" && isAboutVocabulary(event))
        warnings.push(explainWarning(event));
    }
  } catch (error) {
    if (isAboutSettings(error)) return ["error", explain(error)];
  }
  return ["warning", ...warnings];
}
