// The keys that work anywhere on the page. Those within the transcript are the editor's.

import { byId, isTextField } from "./elements.js";

export function listenToKeys({ player, editor, find }) {
  function onSpace(event) {
    // Fields, switches, menus and the player itself have their own use for it.
    if (event.key !== " " || event.target.closest("input, textarea, select, audio, dialog")) return;
    const wouldRecord = event.target === byId("record") && document.body.dataset.shown === "file";
    if (!player.canPlay && !wouldRecord) return;
    event.preventDefault(); // On the release too, which is when a button is pressed.
    if (event.type === "keydown" && !event.repeat) player.toggle();
  }

  function commandFor({ key, ctrlKey, metaKey, altKey, shiftKey, target }) {
    if (target.closest("dialog") || altKey) return null;
    if (key === "F8") return () => editor.nextDoubt(shiftKey ? -1 : 1);
    if (!ctrlKey && !metaKey) return null;
    const letter = key.toLowerCase();
    if (letter === "f" || (letter === "h" && ctrlKey)) return find;
    if (target === byId("word") ? editor.isTyping : isTextField(target)) return null;
    if (letter === "y" || (letter === "z" && shiftKey)) return () => editor.step("redo");
    return letter === "z" ? () => editor.step("undo") : null;
  }

  addEventListener("keyup", onSpace);
  addEventListener("keydown", onSpace);
  addEventListener("keydown", (event) => {
    const command = commandFor(event);
    if (!command) return;
    event.preventDefault();
    command();
  });
}
