// The transcript as a file: plain text, or subtitles.

const LINE_CHARACTERS = 42;
const CUE_LINES = 2;
const CUE_SECONDS = 6;

export const FORMATS = {
  txt: (finals) => finals.map(({ text }) => `${text}\n`).join(""),
  // SubRip has no escapes. A word joiner, which is invisible, keeps `<b>` from being a tag.
  srt: (finals) =>
    cues(finals)
      .map(
        (cue, index) =>
          `${index + 1}\n${span(cue, ",")}\n${cue.text.replace(/[<{\\]|--(?=>)|&(?=#?\w+;)/g, "$&\u2060")}\n\n`,
      )
      .join(""),
  vtt: (finals) =>
    `WEBVTT\n\n${cues(finals)
      .map((cue) => `${span(cue, ".")}\n${escaped(cue.text)}\n\n`)
      .join("")}`,
};

function cues(finals) {
  return finals.flatMap(({ words }) => {
    const made = [];
    for (const { word, start, end } of words) {
      const cue = made.at(-1);
      const lines = cue?.text.split("\n");
      const fits = cue && lines.at(-1).length + 1 + word.length <= LINE_CHARACTERS;
      if (cue && end - cue.start <= CUE_SECONDS && (fits || lines.length < CUE_LINES)) {
        Object.assign(cue, { end, text: `${cue.text}${fits ? " " : "\n"}${word}` });
      } else made.push({ start, end, text: word });
    }
    return made;
  });
}

function span({ start, end }, point) {
  const stamp = (seconds) => {
    const ms = Math.round(1000 * seconds);
    const hours = String(Math.floor(ms / 3.6e6)).padStart(2, "0");
    return hours + new Date(ms).toISOString().slice(13, 23).replace(".", point);
  };
  return `${stamp(start)} --> ${stamp(end)}`;
}

const escaped = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
