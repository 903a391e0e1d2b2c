// What the browser keeps across a reload. If it refuses, the page says so and works on.
//
// `files` holds each transcript's file under its id. `records` holds all else, under keys that
// begin with that id: transcript.js lists them. A change is [key, value], and null deletes.

import { notify, withdraw } from "./notices.js";
import { upgrade } from "./upgrade.js";
import { SITE } from "./windows.js";

const VERSION = 2;

let hasFailed = false;
let filesUnderWay = 0;

const database = new Promise((resolve, reject) => {
  const opening = indexedDB.open(SITE, VERSION);
  opening.onupgradeneeded = ({ oldVersion }) => {
    opening.result.createObjectStore("records");
    if (oldVersion) upgrade(opening.transaction, recall("partial"));
    else opening.result.createObjectStore("files");
  };
  opening.onblocked = () => {
    const text = "An older version of this page is open in another tab. Close or reload that tab.";
    notify(text, "warning", { topic: "blocked" });
  };
  opening.onerror = () => reject(opening.error);
  opening.onsuccess = () => {
    withdraw("blocked");
    remember("partial", null);
    opening.result.onversionchange = () => opening.result.close();
    resolve(opening.result);
  };
});

/** Run `use` on a store. Gives whether all that it asked for was done. */
async function transact(name, mode, use) {
  try {
    const transaction = (await database).transaction(name, mode);
    await new Promise((resolve, reject) => {
      transaction.oncomplete = resolve;
      transaction.onabort = reject;
      use(transaction.objectStore(name));
    });
    return true;
  } catch {
    complain();
    return false;
  }
}

function complain() {
  if (hasFailed) return;
  hasFailed = true;
  const text = "This browser's storage is full or blocked, so save your text before you leave.";
  notify(text, "warning", { topic: "storage" });
}

/** Deleting a key also deletes the longer keys that begin with it. */
function apply(store, changes) {
  for (const [key, value] of changes) {
    if (value === null) store.delete(IDBKeyRange.bound(key, [...key, []]));
    else store.put(value, key);
  }
}

export const write = (changes) =>
  transact("records", "readwrite", (store) => apply(store, changes));

/**
 * Write the changes that `plan` makes of the record at `key`, with no other window in between.
 * Gives them, or null if they could not be stored.
 */
export async function rewrite(key, plan) {
  let changes;
  const isStored = await transact("records", "readwrite", (store) => {
    store.get(key).onsuccess = ({ target }) => apply(store, (changes = plan(target.result)));
  });
  return isStored ? changes : null;
}

/** All of a store, as [key, value] in the order of the keys. */
export async function readAll(name) {
  let keys, values;
  const isRead = await transact(name, "readonly", (store) => {
    [keys, values] = [store.getAllKeys(), store.getAll()];
  });
  return isRead ? values.result.map((value, at) => [keys.result[at], value]) : [];
}

/** Null deletes. */
export async function writeFile(id, file) {
  filesUnderWay += 1;
  await transact("files", "readwrite", (store) => (file ? store.put(file, id) : store.delete(id)));
  filesUnderWay -= 1;
}

/** Unlike `write`, this finishes at once, and so works while the page closes. Null forgets. */
export function remember(name, value) {
  try {
    if (value === null) localStorage.removeItem(`${SITE} ${name}`);
    else localStorage.setItem(`${SITE} ${name}`, JSON.stringify(value));
  } catch {
    complain();
  }
}

export function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(`${SITE} ${name}`));
  } catch {
    return null;
  }
}

// The browser then asks the user whether to leave.
addEventListener("beforeunload", (event) => (hasFailed || filesUnderWay) && event.preventDefault());
