// Keeps the viewer filled with the visible part of the photo, under the present settings.
//
// One round of requests is under way at a time. While a slider or the picture is being dragged,
// that round is allowed to finish, so that the picture follows; the positions passed meanwhile are
// never asked for. When a setting comes to rest, a round for any other value is aborted.
//
// A new setting is computed for its own side of the split first. The part hidden by the other side
// follows in a pause, so that the split can be dragged without waiting.

import { choices, showPlan } from "./controls.js";
import { byId, clearErrors, element, showError } from "./elements.js";
import { isAbort, serverData, picture, post } from "./server.js";
import { viewer } from "./viewer.js";

const LAYERS = { lanczos: "Lanczos", result: "Enlarged", input: "Input pixels", stack: "Stacked" };
const [LANCZOS, RESULT, STACK] = [0, 1, 3];
const SNAP = 16; // Parts grow to multiples of this many pixels, so a small pan needs no request.
const PAUSE_MS = 300;
const NOTICES = [
  [250, "Working…"],
  [5000, "Still working. The very first enlargement compiles, which takes a while."],
];

let photo = null; // The photo that the user has selected.
let shown = null; // The photo in the viewer: its key, plan, overview, and a piece of each layer.
let stack = null; // The key of a stacked result, which is a fourth layer.
let round = null;
let pause = 0;

const wanted = () => JSON.stringify([photo?.key, choices()]);

export function showPhoto(next) {
  photo = next;
  if (!photo) shown = null;
  settingsChanged(true);
}

export function settingsChanged(isAtRest) {
  if (round?.asked === wanted()) return;
  if (stack && shown?.asked !== wanted()) showStack(null);
  if (isAtRest || round?.withHidden) round?.controller.abort();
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

async function refresh(withHidden = false) {
  if (round || !photo) return;
  clearTimeout(pause);
  const [asked, controller] = [wanted(), new AbortController()];
  round = { asked, controller, withHidden };
  const timers = withHidden ? [] : NOTICES.map(([ms, text]) => setTimeout(viewer.say, ms, text));
  byId("stage").ariaBusy = !withHidden;
  let hasFailed = false;
  try {
    if (shown?.asked !== asked) await replan(asked, controller.signal);
    await fetchPieces(missing(withHidden), controller.signal);
    clearErrors("preview");
  } catch (error) {
    hasFailed = !isAbort(error);
    if (hasFailed) showFailure(error);
  }
  timers.forEach(clearTimeout);
  round = null;
  if (!photo) return;
  if (asked !== wanted()) return refresh();
  if (!hasFailed && (shown?.asked !== asked || missing().length)) return refresh();
  if (!hasFailed && missing(true).length) pause = setTimeout(refresh, PAUSE_MS, true);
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
  const reusable = before?.plan.format === plan.format ? before : null;
  const overview =
    reusable?.overview ??
    (await picture(`photos/${key}/view`, { choices: settings, layer: "overview" }, signal));
  // Photos of one size may be frames of one scene, so the view stays where it is.
  const isSameScene = `${shown?.plan.input}` === `${plan.input}`;
  shown = { asked, key, settings, plan, overview, pieces: reusable?.pieces ?? {} };

  if (!isSameScene) viewer.open(plan.size);
  else if (!reusable || `${reusable.plan.size}` !== `${plan.size}`) viewer.resize(plan.size);
  showPlan(plan);
  byId("facts").textContent = `${plan.input.join("×")} to ${plan.size.join("×")}`;
  const rows = { Assumed: plan.assumed, Stages: plan.stages.join(" → ") };
  byId("methods").replaceChildren(
    ...Object.entries(rows).map(([name, text]) =>
      element("tr", {}, element("th", {}, name), element("td", {}, text)),
    ),
  );
}

async function fetchPieces(parts, signal) {
  const { key, settings, pieces } = shown;
  const requests = parts.map(async ({ layer, version, size, pixels }) => {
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
  viewer.scene.layers = Object.keys(LAYERS).map((layer, index) => {
    const piece = shown.pieces[layer];
    if (!piece || isTooLarge()) return [overview];
    return covers(piece.box, viewer.visible(sideOf(index))) ? [piece] : [overview, piece];
  });
  viewer.redraw();
}

/** The side of the split that shows a layer, unless both or neither do. */
function sideOf(index) {
  const sides = viewer.shown();
  return sides[0] !== sides[1] && sides.includes(index) ? sides.indexOf(index) : undefined;
}

/** The visible part of a picture of this size, in pixels, rounded out to multiples of `step`. */
function visiblePixels(size, step, side) {
  return viewer.visible(side).map((share, n) => {
    const rounded = step * (n < 2 ? Math.floor : Math.ceil)((share * size[n % 2]) / step);
    return Math.min(rounded, size[n % 2]);
  });
}

const area = ([left, top, right, bottom]) => (right - left) * (bottom - top);
const covers = (outer, inner) =>
  inner.every((edge, n) => (n < 2 ? outer[n] <= edge : outer[n] >= edge));
const isTooLarge = (size = shown.plan.size) =>
  area(visiblePixels(size, SNAP)) > serverData.maxViewPixels;

/** The parts of the two shown layers that still have to be fetched. */
function missing(withHidden = false) {
  const { asked, plan, pieces } = shown;
  const versions = { result: asked, lanczos: `${plan.size}`, input: "", stack };
  return [...new Set(viewer.shown())].flatMap((index) => {
    const layer = Object.keys(LAYERS)[index];
    const [piece, version] = [pieces[layer], versions[layer]];
    const size = layer === "input" ? plan.input : plan.size;
    const side = withHidden ? undefined : sideOf(index);
    const [needed, isCurrent] = [visiblePixels(size, 1, side), piece?.version === version];
    if (!area(needed) || isTooLarge() || isTooLarge(size)) return [];
    if (isCurrent && covers(piece.pixels, needed)) return [];
    const pixels = visiblePixels(size, SNAP, isCurrent ? undefined : side);
    return [{ layer, version, size, pixels }];
  });
}

viewer.offer(Object.values(LAYERS).slice(0, STACK), [LANCZOS, RESULT]);
viewer.onChange(() => {
  if (shown) paint();
  refresh();
});
