// The actions of the buttons Save, Save all, Stack and Save settings.

import { choices } from "./controls.js";
import { byId, clearErrors, element, showError } from "./elements.js";
import { isAbort, serverData, post, steps } from "./server.js";

let job = null;

export const cancel = () => job?.abort();

/** Run a job with its progress shown, and download what it makes. Returns that, if anything. */
export async function run(kind, photos, title, reference = null) {
  const button = document.activeElement;
  job = new AbortController();
  clearErrors();
  byId("results").replaceChildren();
  byId("usage").hidden = byId("saved").hidden = true;
  byId("progress").removeAttribute("value");
  byId("task").textContent = `${title}…`;
  setWorking(true);
  byId("cancel").focus();

  let [done, made] = [0, null];
  try {
    const keys = photos.map((photo) => photo.key);
    const body = { choices: choices(), photos: keys, reference: reference?.key };
    for await (const step of steps(kind, body, job.signal)) {
      byId("progress").value = done += step.done;
      byId("task").textContent = `${title}: ${Math.round(done * 100)}%`;
      if (step.error) showError(step.error);
      const link = step.result && addLink(step.result.name, `results/${step.result.key}`);
      for (const text of step.warnings) addLine(element("li", { className: "warning" }, text));
      if (link && step.is_last) {
        link.click();
        made = step.result;
      }
    }
  } catch (error) {
    if (!isAbort(error)) showError(error.message);
  }
  const hadFocus = document.activeElement === byId("cancel");
  setWorking(false);
  if (hadFocus) button.focus();
  return made;
}

export async function saveSettings() {
  const { yaml, command } = await post("settings", choices());
  byId("command").textContent = command;
  byId("usage").hidden = byId("saved").hidden = false;
  byId("usage").scrollIntoView({ block: "nearest" });
  const href = `data:application/yaml;charset=utf-8,${encodeURIComponent(yaml)}`;
  element("a", { href, download: serverData.settingsFile }).click();
}

function setWorking(isWorking) {
  byId("working").hidden = !isWorking;
  byId("buttons").hidden = byId("remove").disabled = byId("clear").disabled = isWorking;
}

/** Add a link by which a result can be downloaded again. */
function addLink(name, href) {
  const link = element("a", { href, download: name }, name);
  addLine(element("li", {}, link));
  return link;
}

function addLine(item) {
  byId("saved").hidden = false;
  byId("results").append(item);
  item.scrollIntoView({ block: "nearest" });
}
