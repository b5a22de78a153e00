// The form of settings. A slider that was not moved shows the estimate and sends nothing, so that
// each photo gets its own estimate.

import { byId, element } from "./elements.js";
import { serverData } from "./server.js";

const SLIDERS = [...document.querySelectorAll(".slider input")].map((input) => input.id);

const form = byId("choices");
const moved = new Set();

/** What each slider shows until it is moved: a value, and where that came from. */
const defaults = {
  freedom: { value: 0.5 },
  crispness: { value: 0 },
  sharpness: { value: 1 },
  denoise: { value: 1 },
  blur: { value: 0 },
  sharpening: { value: 0 },
  defocus: { value: 0 },
  motion: { value: 0 },
  angle: { value: 0 },
};

/** The controls' values, as the fields of the server's `Choices`. */
export function choices() {
  const sizing = byId("by").value;
  const quality = byId("quality");
  const { motion, angle = 0, ...others } = Object.fromEntries(
    [...moved].map((id) => [id, byId(id).valueAsNumber]),
  );
  // The angle turns counter-clockwise, and the sensor counts downwards.
  const turn = (angle * Math.PI) / 180;
  const along = (share) => Math.round(100 * motion * share) / 100;
  return {
    preset: byId("preset").value,
    [sizing]: byId(sizing).value,
    format: byId("format").value || null,
    quality: quality.value && !quality.hidden ? Math.round(quality.valueAsNumber) : null,
    shape: byId("shape").value || null,
    deblur: byId("deblur").checked || null,
    motion: motion ? [along(Math.cos(turn)), along(-Math.sin(turn))] : null,
    ...others,
  };
}

/** Call `listener` after each change, with whether it is the last of a slider's movement. */
export function onChange(listener) {
  form.addEventListener("input", ({ target }) => {
    if (!SLIDERS.includes(target.id)) return;
    moved.add(target.id);
    render();
    listener(false);
  });
  form.addEventListener("change", () => {
    render();
    listener(true);
  });
}

/** Show the server's estimates and warnings for the photo. */
export function showPlan(plan) {
  const { footprint, blur, sharpening, noise } = plan.acquisition;
  const estimates = { blur: { ...blur, value: blur.value[0] }, sharpening };
  for (const [id, estimate] of Object.entries(estimates)) {
    if (estimate.source !== "declared") defaults[id] = estimate;
  }
  if (!moved.has("crispness")) defaults.crispness = { value: plan.crispness };
  render();

  const isAuto = !byId("shape").value;
  byId("shape").options[0].text = isAuto ? `${footprint.value} · ${footprint.source}` : "auto";
  byId("footprint").querySelector("img").src = plan.footprint;
  byId("summary").textContent =
    `${footprint.value}, blur ${blur.value[0]}, sharpening ${sharpening.value}`;
  const [picture, caption] = byId("psf").children;
  byId("psf").hidden = !plan.deblur;
  byId("shaken").hidden = !plan.acquisition.seems_shaken;
  picture.hidden = !plan.psf;
  if (plan.psf) picture.src = plan.psf;
  caption.textContent = plan.deblur ? `${plan.deblur[0].toUpperCase()}${plan.deblur.slice(1)}.` : "";
  const { history, content } = plan.acquisition;
  const found = content === "photo" ? history : [content, ...history];
  byId("noise").textContent =
    `Noise ${noise.source} at ${noise.value} of 255 levels.` +
    (found.length ? ` Found: ${found.join("; ")}.` : "");
  byId("warnings").replaceChildren(...plan.warnings.map((text) => element("li", {}, text)));

  const quality = byId("quality");
  quality.hidden = quality.labels[0].hidden = plan.quality === null;
  quality.placeholder = plan.quality ?? "";
}

function render() {
  for (const id of SLIDERS) {
    const slider = byId(id);
    const { value, source } = moved.has(id) ? { value: slider.valueAsNumber } : defaults[id];
    const text = (id === "angle" ? `${value}°` : value.toFixed(2)) + (source ? ` · ${source}` : "");
    if (!moved.has(id)) slider.value = value;
    slider.setAttribute("aria-valuetext", text);
    slider.parentElement.querySelector(".value").textContent = text;
    slider.parentElement.querySelector("button").hidden = !moved.has(id);
  }
  for (const id of ["scale", "size"]) byId(id).hidden = byId("by").value !== id;
  byId("description").textContent = serverData.presets[byId("preset").value];
}

for (const id of SLIDERS) {
  byId(id).parentElement.querySelector("button").addEventListener("click", () => {
    moved.delete(id);
    byId(id).focus();
    form.dispatchEvent(new Event("change"));
  });
}
form.addEventListener("submit", (event) => event.preventDefault());

byId("network").hidden = !serverData.network;
byId("network").title = `${serverData.network}: up to 0.5, its detail stays within the error bound`;
byId("preset").append(...Object.keys(serverData.presets).map((name) => new Option(name)));
byId("preset").value = "photo";
byId("shape").append(...serverData.shapes.map((name) => new Option(name)));
byId("format").append(...serverData.formats.map((name) => new Option(name)));
render();
