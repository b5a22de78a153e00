// The photos that were dropped or picked, and which of them is shown.

import { byId, clearErrors, element, showError } from "./elements.js";
import { showPhoto } from "./preview.js";
import * as server from "./server.js";

export let photos = [];
export let current = null;

function select(photo) {
  current = photo ?? null;
  document.body.classList.toggle("empty", !current);
  document.querySelector("h1").textContent = current?.name ?? "upscale";
  document.title = current ? `${current.name} · upscale` : "upscale";
  if (!current) byId("facts").textContent = "";
  for (const each of photos) each.button.setAttribute("aria-pressed", each === current);
  showPhoto(current);
}

function list(photo) {
  const image = element("img", { src: photo.thumbnail, alt: photo.name });
  photo.button = element("button", { title: photo.name, onclick: () => select(photo) }, image);
  photo.button.setAttribute("aria-pressed", false);
  byId("photos").append(element("li", {}, photo.button));
  photos.push(photo);
  count();
}

function count() {
  document.body.classList.toggle("has-several", photos.length > 1);
  byId("save-all").textContent = `Save all ${photos.length}`;
}

let uploads = Promise.resolve();

// The error for a dropped video. The server would say the same, but only after the whole upload.
const VIDEO =
  "not an image but a video; the command `upscale FILE` enlarges it, " +
  "and `upscale stack FILE` makes one picture of its frames";

/** Upload files after any that are still under way, and show the first that can be read. */
export function add(files) {
  clearErrors();
  uploads = uploads.then(async () => {
    let first = null;
    // A stack or a batch that started now would lack the rest.
    byId("save-all").disabled = byId("stack").disabled = true;
    for (const [index, file] of files.entries()) {
      byId("add").textContent = `${index + 1}/${files.length}…`;
      byId("adding").textContent = `Reading ${file.name}…`;
      try {
        if (file.type.startsWith("video/")) throw new Error(`${file.name}: ${VIDEO}`);
        const photo = await server.upload(file);
        list(photo);
        if (!first) select((first = photo));
      } catch (error) {
        showError(error.message);
      }
    }
    byId("save-all").disabled = byId("stack").disabled = false;
    byId("adding").textContent = "";
    byId("add").textContent = "Add…";
  });
}

export async function remove(unwanted) {
  const place = photos.indexOf(current);
  photos = photos.filter((photo) => !unwanted.includes(photo));
  for (const photo of unwanted) photo.button.parentElement.remove();
  count();
  select(photos[place] ?? photos.at(-1));
  if (!current) byId("pick").focus();
  for (const { key } of unwanted) await server.remove(`photos/${key}`);
}

/** Show the photos that the server already has: the command's argument, or any before a reload. */
export async function restore() {
  const answer = await server.get("photos");
  answer.photos.forEach(list);
  if (!current && photos.length) select(photos[0]);
}
