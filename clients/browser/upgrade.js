// Turns version 1 of the storage into version 2. If any of it fails, version 1 stays as it was.
//
// Version 1 had `transcripts`, with {id, source, seconds, state} for each file, and `finals`, with
// {key, final} under the key [id, moment, window]. Its `files` are as they are now.

const RUN = "0";

/** `partial` is the sentence that was being dictated when the page was left, or null. */
export function upgrade(transaction, partial) {
  const files = transaction.objectStore("transcripts").getAll();
  transaction.objectStore("finals").getAll().onsuccess = ({ target }) => {
    const records = transaction.objectStore("records");
    const storedOf = (id) => target.result.filter(({ key }) => key[0] === id);
    const put = (id, source, finals, isWhole) => {
      const settled = finals.at(-1)?.settled ?? 0;
      const run = { id: RUN, count: finals.length, settled, isWhole, notes: [] };
      records.put({ version: 1, source, run, draft: null, job: null }, [id, "head"]);
      finals.forEach((final, place) => records.put(final, [id, "final", RUN, place]));
    };
    for (const { id, source, state } of files.result) {
      put(id, source, longestRun(storedOf(id)), state === "done");
    }
    const dictated = storedOf("dictation").map(({ final }) => final);
    if (partial) dictated.push({ words: partial.words, text: partial.text, settled: partial.time });
    put("dictation", null, inSuccession(dictated), true);
    transaction.db.deleteObjectStore("transcripts");
    transaction.db.deleteObjectStore("finals");
  };
}

/** Each window that ran a file stored its own copy of the words. */
function longestRun(stored) {
  const runs = new Map(stored.map(({ key: [, , window] }) => [window, []]));
  for (const { key, final } of stored) runs.get(key[2]).push(final);
  return [...runs.values()].sort((a, b) => a.at(-1).settled - b.at(-1).settled).at(-1) ?? [];
}

/** Each window had its own clock, but a correction needs a time to name one word. */
function inSuccession(finals) {
  let [heardUntil, shift] = [0, 0];
  const later = ({ start, end, ...rest }) => ({ ...rest, start: start + shift, end: end + shift });
  return finals.map(({ words, lattice, settled, ...rest }) => {
    shift = Math.max(shift, heardUntil - words[0].start);
    heardUntil = words.at(-1).end + shift;
    return {
      ...rest,
      words: words.map(later),
      lattice: lattice && { ...lattice, nodes: lattice.nodes.map((time) => time + shift) },
      settled: settled + shift,
    };
  });
}
