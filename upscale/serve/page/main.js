// Connects the buttons, the drop zone and the settings to what they do.

import { choices, onChange } from "./controls.js";
import { byId, showError } from "./elements.js";
import { add, current, photos, remove, restore } from "./photos.js";
import { settingsChanged, showStack } from "./preview.js";
import { cancel, run, saveSettings } from "./saving.js";

function enlarge(some, title) {
  showStack(null);
  return run("enlarge", some, title);
}

/** Stack all photos. The shown one is the reference, so the result can be set beside it. */
async function stack() {
  const state = () => JSON.stringify([current.key, choices()]);
  const before = state();
  showStack(null);
  const result = await run("stack", photos, `Stacking ${photos.length} photos`, current);
  if (result && state() === before) showStack(result.key);
}

const buttons = {
  add: () => byId("files").click(),
  pick: () => byId("files").click(),
  remove: () => remove([current]),
  clear: () => remove(photos),
  save: () => enlarge([current], "Enlarging"),
  "save-all": () => enlarge(photos, `Enlarging ${photos.length} photos`),
  "save-settings": saveSettings,
  stack,
  cancel,
};

async function attempt(action) {
  try {
    await action();
  } catch (error) {
    showError(error.message);
  }
}

for (const [id, action] of Object.entries(buttons)) {
  byId(id).addEventListener("click", () => attempt(action));
}

byId("files").addEventListener("change", ({ target }) => {
  add([...target.files]);
  target.value = "";
});

for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop") add([...event.dataTransfer.files]);
  });
}

addEventListener("paste", (event) => {
  const files = [...event.clipboardData.files];
  if (!files.length) return; // Text goes into its field.
  event.preventDefault();
  add(files);
});

onChange(settingsChanged);
attempt(restore);
