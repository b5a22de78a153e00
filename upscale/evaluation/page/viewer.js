// The split view of `upscale compare` and `upscale serve`.
// One canvas draws both sides from one view, so they cannot drift apart.

const MAX_ZOOM = 64;
const GRID_ZOOM = 16; // From this zoom on, grid lines separate single pixels.
const PAN_STEP = 60;
const SPLIT_STEP = 0.02;

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const [stage, canvas, handle] = ["stage", "view", "split"].map(byId);
const sides = ["left", "right"].map(byId);
const context = canvas.getContext("2d");

/**
 * The images to draw. `width` and `height` are the result's size. `layers` has one for each entry
 * of the two menus. A layer is a list of pieces, painted in order. A piece is an `image` and the
 * `box` that it covers: left, top, right and bottom, as fractions of the whole picture.
 */
const scene = { width: 1, height: 1, layers: [], overlay: null };
const WHOLE = [0, 0, 1, 1];

// (x, y) is the point of the result at the middle of the stage; zoom is CSS pixels per pixel.
const view = { x: 0, y: 0, zoom: 1, split: 0.5, overlay: false };
const fitZoom = () =>
  Math.min(stage.clientWidth / scene.width, stage.clientHeight / scene.height, MAX_ZOOM);
const minZoom = () => Math.min(fitZoom(), 1);

// Drawing

const checkerboard = (() => {
  const tile = Object.assign(document.createElement("canvas"), { width: 16, height: 16 });
  const pen = tile.getContext("2d");
  pen.fillStyle = "#999";
  pen.fillRect(0, 0, 16, 16);
  pen.fillStyle = "#777";
  pen.fillRect(0, 0, 8, 8);
  pen.fillRect(8, 8, 8, 8);
  return context.createPattern(tile, "repeat");
})();

function draw() {
  const scale = view.zoom * devicePixelRatio;
  const left = Math.round(canvas.width / 2 - view.x * scale);
  const top = Math.round(canvas.height / 2 - view.y * scale);
  const [width, height] = [scene.width * scale, scene.height * scale];
  const cut = Math.round(view.split * canvas.width);

  context.clearRect(0, 0, canvas.width, canvas.height);
  context.imageSmoothingQuality = "high";
  const paint = ({ image, box: [x0, y0, x1, y1] = WHOLE, smooth = false }, background) => {
    const place = [left + x0 * width, top + y0 * height, (x1 - x0) * width, (y1 - y0) * height];
    context.fillStyle = background;
    context.fillRect(...inset(place));
    // The browser's own interpolation would hide what is being compared.
    const magnified = Math.round((1e6 * place[2]) / image.width) / 1e6;
    context.imageSmoothingEnabled = smooth || (magnified < 2 && magnified !== 1);
    context.drawImage(image, ...place);
  };
  [[0, cut], [cut, canvas.width]].forEach(([from, to], side) => {
    context.save();
    context.beginPath();
    context.rect(from, 0, to - from, canvas.height);
    context.clip();
    for (const piece of scene.layers[sides[side].selectedIndex] ?? []) paint(piece, checkerboard);
    context.restore();
  });
  if (view.overlay) paint({ image: scene.overlay }, "#0007");
  if (view.zoom >= GRID_ZOOM) drawGrid(left, top, scale);
}

/** The whole pixels inside a rectangle, so that no background shows around an opaque piece. */
function inset([x, y, width, height]) {
  const [left, top] = [Math.ceil(x - 1e-6), Math.ceil(y - 1e-6)];
  return [left, top, Math.floor(x + width + 1e-6) - left, Math.floor(y + height + 1e-6) - top];
}

function drawGrid(left, top, scale) {
  context.fillStyle = "#0002";
  for (let x = left % scale; x < canvas.width; x += scale) {
    context.fillRect(Math.round(x), 0, 1, canvas.height);
  }
  for (let y = top % scale; y < canvas.height; y += scale) {
    context.fillRect(0, Math.round(y), canvas.width, 1);
  }
}

function clampCentre(centre, length, stageLength) {
  const half = Math.min(stageLength / view.zoom, length) / 2;
  return clamp(centre, half, length - half);
}

let frame = 0;

function redraw() {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(draw);
}

function update(change = {}) {
  Object.assign(view, change);
  view.zoom = clamp(view.zoom, minZoom(), MAX_ZOOM);
  view.x = clampCentre(view.x, scene.width, stage.clientWidth);
  view.y = clampCentre(view.y, scene.height, stage.clientHeight);
  view.split = clamp(view.split, 0, 1);

  handle.style.left = `${view.split * 100}%`;
  handle.setAttribute("aria-valuenow", Math.round(view.split * 100));
  byId("zoom").value = `${Math.round(view.zoom * 100)}%`;
  byId("overlay").setAttribute("aria-pressed", view.overlay);
  byId("legend").hidden = !view.overlay;
  redraw();
  stage.dispatchEvent(new Event("viewchange"));
}

// Actions

function pan(dx, dy) {
  update({ x: view.x - dx / view.zoom, y: view.y - dy / view.zoom });
}

/** Zoom so that the point (dx, dy) from the middle of the stage stays where it is. */
function zoomTo(wanted, [dx, dy] = [0, 0]) {
  const zoom = clamp(wanted, minZoom(), MAX_ZOOM);
  const shift = 1 / view.zoom - 1 / zoom;
  update({ zoom, x: view.x + dx * shift, y: view.y + dy * shift });
}

function nextMethod(side) {
  side.selectedIndex = (side.selectedIndex + 1) % side.length;
  update();
}

// Zoom steps land on powers of two, where every pixel has the same size on screen.
const zoomIn = (about) => zoomTo(2 ** (Math.floor(Math.log2(view.zoom) + 0.01) + 1), about);
const zoomOut = (about) => zoomTo(2 ** (Math.ceil(Math.log2(view.zoom) - 0.01) - 1), about);
const moveSplit = (by) => update({ split: view.split + by });

const buttons = {
  in: () => zoomIn(),
  out: () => zoomOut(),
  fit: () => zoomTo(fitZoom()),
  actual: () => zoomTo(1),
  overlay: () => update({ overlay: Boolean(scene.overlay) && !view.overlay }),
  about: () => byId("details").showModal(),
  swap() {
    const [left, right] = sides;
    [left.selectedIndex, right.selectedIndex] = [right.selectedIndex, left.selectedIndex];
    update();
  },
};

const keys = {
  "+": buttons.in,
  "=": buttons.in,
  "-": buttons.out,
  0: buttons.fit,
  1: buttons.actual,
  u: buttons.overlay,
  s: buttons.swap,
  "?": buttons.about,
  l: () => nextMethod(sides[0]),
  r: () => nextMethod(sides[1]),
  "[": () => moveSplit(-SPLIT_STEP),
  "]": () => moveSplit(SPLIT_STEP),
  arrowleft: () => pan(PAN_STEP, 0),
  arrowright: () => pan(-PAN_STEP, 0),
  arrowup: () => pan(0, PAN_STEP),
  arrowdown: () => pan(0, -PAN_STEP),
};

const splitKeys = {
  arrowleft: keys["["],
  arrowright: keys["]"],
  home: () => moveSplit(-1),
  end: () => moveSplit(1),
};

// Input

for (const [id, action] of Object.entries(buttons)) byId(id).addEventListener("click", action);
for (const side of sides) side.addEventListener("change", () => update());

/** Whether the focused control needs a key itself, so that it is no shortcut there. */
function needsKey(target, key) {
  if (sides.includes(target) || target.type === "range") return key.startsWith("arrow");
  return ["INPUT", "SELECT"].includes(target.tagName);
}

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  const isShortcut = (event.ctrlKey || event.metaKey || event.altKey) && !"[]".includes(key);
  if (isShortcut || byId("details").open) return;
  if (needsKey(event.target, key)) return;
  const action = (event.target === handle && splitKeys[key]) || keys[key];
  if (!action) return;
  event.preventDefault();
  action();
});

function fromMiddle({ clientX, clientY }) {
  const box = stage.getBoundingClientRect();
  return [clientX - box.left - box.width / 2, clientY - box.top - box.height / 2];
}

const pointers = new Map();

/** The middle of the fingers on the picture, and how far apart the first and the last are. */
function grip() {
  const points = [...pointers.values()];
  const [a, b] = [points[0], points.at(-1)];
  return { x: (a[0] + b[0]) / 2, y: (a[1] + b[1]) / 2, span: Math.hypot(a[0] - b[0], a[1] - b[1]) };
}

canvas.addEventListener("pointerdown", (event) => {
  if (event.button !== 0) return;
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, fromMiddle(event));
});
canvas.addEventListener("pointermove", (event) => {
  if (!pointers.has(event.pointerId)) return;
  const before = grip();
  pointers.set(event.pointerId, fromMiddle(event));
  const after = grip();
  pan(after.x - before.x, after.y - before.y);
  if (before.span && after.span) zoomTo((view.zoom * after.span) / before.span, [after.x, after.y]);
});
for (const type of ["pointerup", "pointercancel"]) {
  canvas.addEventListener(type, (event) => pointers.delete(event.pointerId));
}
canvas.addEventListener("dblclick", (event) => (event.shiftKey ? zoomOut : zoomIn)(fromMiddle(event)));

handle.addEventListener("pointerdown", (event) => handle.setPointerCapture(event.pointerId));
handle.addEventListener("pointermove", (event) => {
  if (!handle.hasPointerCapture(event.pointerId)) return;
  update({ split: 0.5 + fromMiddle(event)[0] / stage.clientWidth });
});

stage.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    // A pinch on a trackpad arrives as small wheel steps with Ctrl held.
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    zoomTo(view.zoom * 2 ** clamp(-pixels / 300, -1, 1), fromMiddle(event));
  },
  { passive: false },
);

new ResizeObserver(() => {
  canvas.width = Math.round(stage.clientWidth * devicePixelRatio);
  canvas.height = Math.round(stage.clientHeight * devicePixelRatio);
  update();
  draw();
}).observe(stage);

export const viewer = {
  scene,
  redraw,

  /** Open a result of this size, centred on `focus`: fractions of its width and height. */
  open([width, height], focus = [0.5, 0.5]) {
    Object.assign(scene, { width, height });
    // Reduced to fit, all methods look alike; so a picture opens at actual size or larger.
    const zoom = 2 ** Math.max(Math.floor(Math.log2(fitZoom())), 0);
    update({ x: focus[0] * width, y: focus[1] * height, zoom });
  },

  /** Give the result another size, and stay on the same part of it. */
  resize([width, height]) {
    const middle = { x: (view.x * width) / scene.width, y: (view.y * height) / scene.height };
    Object.assign(scene, { width, height });
    update(middle);
  },

  /** Fill both menus with the layers' names, and show two of the layers. */
  offer(names, shown) {
    sides.forEach((side, index) => {
      side.replaceChildren(...names.map((name) => new Option(name)));
      side.selectedIndex = shown[index];
    });
    update();
  },

  /** The indices of the layers on the left and on the right. */
  shown: () => sides.map((side) => side.selectedIndex),

  /** The visible box, in fractions of the picture: all of it, or `side` 0 or 1 of the split. */
  visible(side) {
    const [across, down] = [stage.clientWidth, stage.clientHeight].map((n) => n / view.zoom / 2);
    const edges = [view.x - across, view.y - down, view.x + across, view.y + down];
    if (side !== undefined) edges[side ? 0 : 2] = edges[0] + 2 * across * view.split;
    return edges.map((edge, index) => clamp(edge / (index % 2 ? scene.height : scene.width), 0, 1));
  },

  /** Call `listener` after every pan, zoom or change of the layers that are shown. */
  onChange: (listener) => stage.addEventListener("viewchange", listener),

  /** Show a status message in the stage's corner, or remove it with "". */
  say: (text) => Object.assign(byId("status"), { textContent: text, hidden: !text }),
};
