// What the browser keeps across a reload. If it refuses, the page says so once and works on.
//
// Records are only ever added or deleted by their keys, so two windows cannot overwrite each
// other's words.

import { notify } from "./notices.js";

// Daemons behind different path prefixes share an origin, and so its storage.
const NAME = `streamdp ${new URL(".", import.meta.url).pathname}`;
const STORES = ["transcripts", "finals", "files"];

let hasComplained = false;

const database = new Promise((resolve, reject) => {
  const opening = indexedDB.open(NAME, 1);
  opening.onupgradeneeded = () => STORES.forEach((name) => opening.result.createObjectStore(name));
  opening.onsuccess = () => resolve(opening.result);
  opening.onerror = () => reject(opening.error);
});

/** Run `use` on a store, and give the result of the request that it returns. */
async function transact(name, mode, use) {
  const transaction = (await database).transaction(name, mode);
  const request = use(transaction.objectStore(name));
  return new Promise((resolve, reject) => {
    transaction.oncomplete = () => resolve(request?.result);
    transaction.onabort = () => reject(transaction.error);
  });
}

function complain() {
  if (hasComplained) return;
  hasComplained = true;
  notify(
    "This browser's storage is full or blocked, so save your text before you leave.",
    "warning",
    { topic: "storage" },
  );
}

/** Gives a promise of whether it was stored. */
export const put = (name, key, value) =>
  transact(name, "readwrite", (store) => store.put(value, key)).then(() => true, complain);

/** `keys` may hold ranges. */
export const erase = (name, keys) =>
  transact(name, "readwrite", (store) => keys.forEach((key) => store.delete(key))).catch(complain);

/** The values in a key or a range, or all of them, in the order of their keys. */
export const read = (name, keys) =>
  transact(name, "readonly", (store) => store.getAll(keys)).catch(() => complain() ?? []);

/** Unlike `put`, this finishes at once, and so works while the page closes. Null forgets. */
export function remember(name, value) {
  try {
    if (value === null) localStorage.removeItem(`${NAME} ${name}`);
    else localStorage.setItem(`${NAME} ${name}`, JSON.stringify(value));
  } catch {
    complain();
  }
}

export function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(`${NAME} ${name}`));
  } catch {
    return null;
  }
}
