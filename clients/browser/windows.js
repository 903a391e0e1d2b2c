// The other windows that show this page. They share its storage, and tell each other what changed.
//
// Web Locks would say which are open, but a page that is served over plain HTTP has none.

// Daemons behind different path prefixes share an origin, and so its storage and its channels.
export const SITE = `streamdp ${new URL(".", import.meta.url).pathname}`;
export const WINDOW = Math.random().toString(36).slice(2);

const ANSWER_MS = 1000;
const channel = new BroadcastChannel(SITE);
let lastMoment = 0;

/** A name that no window has used, and that sorts after this window's earlier ones. */
export const uniqueName = () => `${(lastMoment = Math.max(lastMoment + 1, Date.now()))} ${WINDOW}`;

export const announce = (topic, body) => channel.postMessage({ topic, body });

export function listen(topic, take, options) {
  channel.addEventListener(
    "message",
    ({ data }) => data.topic === topic && take(data.body),
    options,
  );
}

/** A window that is frozen or very slow counts as closed, so nothing may rely on its being gone. */
export function isOpen(window) {
  const signal = AbortSignal.timeout(ANSWER_MS);
  announce("roll call", window);
  return new Promise((resolve) => {
    listen("present", (who) => who === window && resolve(true), { signal });
    signal.onabort = () => resolve(false);
  });
}

listen("roll call", (who) => who === WINDOW && announce("present", WINDOW));
// A page that comes back from the browser's history has missed what the others announced.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
