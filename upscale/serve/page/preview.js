// Keeps the viewer filled with the visible part of the photo, under the present settings.
//
// One round of requests is under way at a time. While a slider or the picture is being dragged,
// that round is allowed to finish, so that the picture follows; the positions passed meanwhile are
// never asked for. When a setting comes to rest, a round for any other value is aborted.

import { choices, showPlan } from "./controls.js";
import { byId, clearErrors, element, showError } from "./elements.js";
import { isAbort, known, picture, post } from "./server.js";
import { viewer } from "./viewer.js";

const LAYERS = { lanczos: "Lanczos", result: "Enlarged", input: "Input pixels", stack: "Stacked" };
const [LANCZOS, RESULT, STACK] = [0, 1, 3];
const SNAP = 32; // Parts are rounded out to this many pixels, so a small pan needs no new one.
const PATIENCE_MS = [250, 5000];

let photo = null; // The one that is wanted.
let shown = null; // The one in the viewer: its key, plan and overview, and a piece of each layer.
let stack = null; // The key of a stacked result, which is a fourth layer.
let round = null;

const wanted = () => JSON.stringify([photo?.key, choices()]);

export function showPhoto(next) {
  photo = next;
  if (!photo) shown = null;
  settingsChanged(true);
}

export function settingsChanged(isAtRest) {
  if (round?.asked === wanted()) return;
  if (stack && shown?.asked !== wanted()) showStack(null);
  if (isAtRest) round?.controller.abort();
  refresh();
}

/** Show a stacked result of the present photo and settings, or with null remove it. */
export function showStack(key) {
  if (key === stack) return;
  stack = key;
  const names = Object.values(LAYERS);
  if (key) viewer.offer(names, [RESULT, STACK]);
  else viewer.offer(names.slice(0, STACK), [LANCZOS, RESULT]);
}

async function refresh() {
  if (round || !photo) return;
  const { asked, controller } = (round = { asked: wanted(), controller: new AbortController() });
  const notices = ["Working…", "Still working. The very first enlargement takes up to a minute."];
  const timers = notices.map((text, n) => setTimeout(viewer.say, PATIENCE_MS[n], text));
  byId("stage").ariaBusy = true;
  let hasFailed = false;
  try {
    if (shown?.asked !== asked) await replan(asked, controller.signal);
    await fetchPieces(controller.signal);
    clearErrors("preview");
  } catch (error) {
    hasFailed = !isAbort(error);
    if (hasFailed) showFailure(error);
  }
  timers.forEach(clearTimeout);
  round = null;
  const isBehind = asked !== wanted() || (!hasFailed && (shown?.asked !== asked || missing().length));
  if (photo && isBehind) return refresh();
  byId("stage").ariaBusy = false;
  viewer.say(shown && isTooLarge() ? "This is the input. Zoom in to see it enlarged." : "");
}

function showFailure(error) {
  showError(error.message, "preview");
  if (shown?.key === photo?.key) return;
  shown = null;
  viewer.scene.layers = [];
  viewer.redraw();
}

async function replan(asked, signal) {
  const [key, settings] = JSON.parse(asked);
  const plan = await post(`photos/${key}/plan`, settings, signal);
  const before = shown?.key === key ? shown : null;
  // Another format may lose transparency or colour, which changes every layer.
  const kept = before?.plan.format === plan.format ? before : null;
  const overview =
    kept?.overview ??
    (await picture(`photos/${key}/view`, { choices: settings, layer: "overview" }, signal));
  // Photos of one size may be frames of one scene, so the view stays where it is.
  const isSameScene = `${shown?.plan.input}` === `${plan.input}`;
  shown = { asked, key, settings, plan, overview, pieces: kept?.pieces ?? {} };

  if (!isSameScene) viewer.open(plan.size);
  else if (!kept || `${kept.plan.size}` !== `${plan.size}`) viewer.resize(plan.size);
  showPlan(plan);
  byId("facts").textContent = `${plan.input.join("×")} to ${plan.size.join("×")}`;
  const rows = { Assumed: plan.assumed, Stages: plan.stages.join(" → ") };
  byId("methods").replaceChildren(
    ...Object.entries(rows).map(([name, text]) =>
      element("tr", {}, element("th", {}, name), element("td", {}, text)),
    ),
  );
}

async function fetchPieces(signal) {
  const { key, settings, pieces } = shown;
  const requests = missing().map(async ({ layer, version, size, pixels }) => {
    const image = await (layer === "stack"
      ? picture(`results/${stack}/view`, { box: pixels }, signal)
      : picture(`photos/${key}/view`, { choices: settings, layer, box: pixels }, signal));
    pieces[layer]?.image.close();
    pieces[layer] = { image, version, pixels, box: pixels.map((edge, n) => edge / size[n % 2]) };
    if (shown) paint();
  });
  await Promise.all(requests);
}

function paint() {
  const overview = { image: shown.overview, smooth: true };
  viewer.scene.layers = Object.keys(LAYERS).map((layer) => {
    const piece = shown.pieces[layer];
    if (!piece || isTooLarge()) return [overview];
    return covers(piece.box, viewer.visible()) ? [piece] : [overview, piece];
  });
  viewer.redraw();
}

/** The visible part of a picture of this size, in pixels, rounded out to multiples of `step`. */
function visiblePixels(size, step) {
  return viewer.visible().map((share, n) => {
    const rounded = step * (n < 2 ? Math.floor : Math.ceil)((share * size[n % 2]) / step);
    return Math.min(rounded, size[n % 2]);
  });
}

const area = ([left, top, right, bottom]) => (right - left) * (bottom - top);
const covers = (outer, inner) => inner.every((edge, n) => (n < 2 ? outer[n] <= edge : outer[n] >= edge));
const isTooLarge = (size = shown.plan.size) => area(visiblePixels(size, SNAP)) > known.maxViewPixels;

/** The pieces that the two sides lack. */
function missing() {
  const { asked, plan, pieces } = shown;
  const versions = { result: asked, lanczos: `${plan.size}`, input: "", stack };
  return [...new Set(viewer.shown())].flatMap((index) => {
    const layer = Object.keys(LAYERS)[index];
    const [piece, version] = [pieces[layer], versions[layer]];
    const size = layer === "input" ? plan.input : plan.size;
    const pixels = visiblePixels(size, SNAP);
    const isThere = piece?.version === version && covers(piece.pixels, visiblePixels(size, 1));
    const isOutOfReach = !area(pixels) || isTooLarge() || isTooLarge(size);
    return isThere || isOutOfReach ? [] : [{ layer, version, size, pixels }];
  });
}

viewer.offer(Object.values(LAYERS).slice(0, STACK), [LANCZOS, RESULT]);
viewer.onChange(() => {
  if (shown) paint();
  refresh();
});
