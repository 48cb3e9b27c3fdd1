"use strict";
const byId = (id) => document.getElementById(id);
const { scenes, pictures } = JSON.parse(byId("data").textContent);
const FEW_TILES = 24;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// One view for every canvas. The centre is a share of the picture's width and height.
const view = { scene: scenes[0], item: scenes[0].items[0], x: 0.5, y: 0.5 };
const zoom = () => Number(byId("zoom").value);
const split = () => Number(byId("split").value) / 100;

// An item of a stack has several planes, of which one is shown.
const planeOf = (item) => item.planes[Math.min(Number(byId("plane").value), item.planes.length - 1)];

const loaded = new Map();
function picture(index) {
  if (!loaded.has(index)) {
    loaded.set(index, null);
    const image = new Image();
    image.onload = () => { loaded.set(index, image); redraw(); };
    image.src = pictures[index];
  }
  return loaded.get(index);
}

function copyOf(image) {
  const canvas = Object.assign(document.createElement("canvas"), {
    width: image.width, height: image.height,
  });
  const context = canvas.getContext("2d");
  context.drawImage(image, 0, 0);
  return [context, context.getImageData(0, 0, image.width, image.height)];
}

const differences = new Map();
function removed(whole) {
  const item = planeOf(whole);
  if (item.removed !== null) return picture(item.removed);
  const before = picture(item.before), after = picture(item.after);
  if (before && after && !differences.has(item)) {
    const [context, pixels] = copyOf(before), kept = copyOf(after)[1].data;
    const data = pixels.data;
    for (let i = 0; i < data.length; i++) {
      if (i % 4 < 3) data[i] = 127.5 * (1 + (data[i] - kept[i]) / whole.reach);
    }
    context.putImageData(pixels, 0, 0);
    differences.set(item, context.canvas);
  }
  return differences.get(item);
}

// Only whole magnifications: any other would resample the noise that is being judged.
function placement(canvas, image) {
  const fit = Math.floor(canvas.width / Math.max(image.width, image.height) + 0.25);
  const scale = Math.max(fit, 1) * zoom();
  const offset = (room, size, centre) => Math.round(
    size <= room ? (room - size) / 2 : clamp(room / 2 - centre * size, room - size, 0));
  const width = image.width * scale, height = image.height * scale;
  return {
    scale, width, height,
    left: offset(canvas.width, width, view.x), top: offset(canvas.height, height, view.y),
  };
}

function draw(canvas, item, mode) {
  canvas.width = canvas.height = Math.round(canvas.clientWidth * devicePixelRatio) || 256;
  const context = canvas.getContext("2d");
  context.imageSmoothingEnabled = false;
  const paint = (image) => {
    if (!image) return;
    const { left, top, width, height } = placement(canvas, image);
    context.drawImage(image, left, top, width, height);
  };
  paint(mode === "removed" ? removed(item) : picture(planeOf(item).after));
  if (mode === "pair") {
    context.rect(0, 0, Math.round(canvas.width * split()), canvas.height);
    context.clip();
    paint(picture(byId("against").value === "clean" ? planeOf(item).clean : planeOf(item).before));
  }
}

// A batch has hundreds of tiles, so those near the screen are drawn first, and the rest once the
// view has come to rest: a printer or a screenshot never scrolls to them.
const tileItems = new Map(), visibleTiles = new Set();
const watcher = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    if (isIntersecting && tileItems.has(target)) visibleTiles.add(target);
    else visibleTiles.delete(target);
  }
  redraw();
}, { rootMargin: "1200px" });

function drawTiles(tiles) {
  for (const tile of tiles) draw(tile.firstChild, tileItems.get(tile), byId("mode").value);
}

let frame = 0, resting = 0;
function redraw() {
  frame ||= requestAnimationFrame(() => {
    frame = 0;
    byId("divider").style.left = `${100 * split()}%`;
    byId("zoom-value").textContent = `\u00d7${zoom()}`;
    byId("left-tag").textContent = byId("against").selectedOptions[0].textContent;
    byId("pictures").classList.toggle("zoomed", zoom() > 1);
    draw(byId("pair"), view.item, "pair");
    draw(byId("removed"), view.item, "removed");
    byId("plane-value").textContent = planeOf(view.item).name;
    drawTiles(tileItems.size <= FEW_TILES ? tileItems.keys() : visibleTiles);
    clearTimeout(resting);
    if (tileItems.size > FEW_TILES) resting = setTimeout(() => drawTiles(tileItems.keys()), 400);
  });
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Keeps the choice if it is still on offer, so that one filter can be followed across noises.
function offer(id, labels, first = 0) {
  const select = byId(id), chosen = select.value;
  select.replaceChildren(...labels.map((label) => new Option(label, label)));
  select.selectedIndex = labels.includes(chosen) ? labels.indexOf(chosen) : first;
  select.parentElement.hidden = !labels.some(Boolean);
  return select.selectedIndex;
}

function showItem() {
  const item = view.item = view.scene.items[byId("item").selectedIndex];
  const plane = byId("plane"), last = item.planes.length - 1;
  if (Number(plane.max) !== last) {
    plane.max = last;
    plane.value = Math.ceil(last / 2);
  }
  plane.parentElement.hidden = !last;
  byId("label").textContent = item.label;
  byId("caption").textContent = [item.caption, item.remark].filter(Boolean).join("; ");
  byId("framing").textContent = item.framing && `Showing ${item.framing}.`;
  for (const span of document.querySelectorAll(".range")) span.textContent = item.range;
  for (const [tile, own] of tileItems) tile.setAttribute("aria-pressed", own === item);
  redraw();
}

function showScene() {
  const images = [...new Set(scenes.map((scene) => scene.image))];
  const image = images[offer("image", images)];
  const own = scenes.filter((scene) => scene.image === image);
  const scene = view.scene = own[offer("noise", own.map((each) => each.noise))];
  offer("item", scene.items.map((item) => item.label), scene.best);
  byId("against").parentElement.hidden = !("clean" in scene.items[0].planes[0]);
  byId("profile").hidden = !scene.profile;
  if (scene.profile) byId("profile").src = scene.profile;

  watcher.disconnect();
  for (const held of [tileItems, visibleTiles, differences]) held.clear();
  scene.items.forEach((item, index) => {
    const tile = element("button", { className: "tile", type: "button" },
      element("canvas", {}), element("b", {}, item.label), element("small", {}, item.caption));
    tile.onclick = () => {
      byId("item").selectedIndex = index;
      showItem();
      byId("pair").scrollIntoView({ block: "nearest" });
    };
    tileItems.set(tile, item);
    watcher.observe(tile);
  });
  byId("tiles").classList.toggle("many", scene.items.length > FEW_TILES);
  byId("tiles").replaceChildren(...tileItems.keys());
  showItem();
}

function makeMovable(canvas) {
  const placed = () => placement(canvas, picture(planeOf(view.item).after) ?? canvas);
  const centreOn = (x, y) => {
    const { left, top, width, height } = placed();
    view.x = clamp((x - left) / width, 0, 1);
    view.y = clamp((y - top) / height, 0, 1);
    redraw();
  };
  const pan = (x, y) => centreOn(canvas.width / 2 + x, canvas.height / 2 + y);
  const point = (event) => [event.offsetX * devicePixelRatio, event.offsetY * devicePixelRatio];
  let last = null;
  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    last = point(event);
  };
  canvas.onlostpointercapture = () => { last = null; };
  canvas.onpointermove = (event) => {
    const [x, y] = point(event), { left, top, scale } = placed();
    const column = view.item.origin[0] + Math.floor((x - left) / scale);
    const row = view.item.origin[1] + Math.floor((y - top) / scale);
    byId("position").textContent = `x=${column}, y=${row}`;
    if (last) {
      pan(last[0] - x, last[1] - y);
      last = [x, y];
    }
  };
  canvas.ondblclick = (event) => {
    centreOn(...point(event));
    byId("zoom").value = zoom() < 16 ? zoom() * 2 : 1;
  };
  canvas.onkeydown = (event) => {
    const step = {
      ArrowLeft: [-48, 0], ArrowRight: [48, 0], ArrowUp: [0, -48], ArrowDown: [0, 48],
    }[event.key];
    if (!step) return;
    event.preventDefault();
    pan(...step);
  };
}

const divider = byId("divider");
divider.onpointerdown = (event) => divider.setPointerCapture(event.pointerId);
divider.onpointermove = (event) => {
  if (!divider.hasPointerCapture(event.pointerId)) return;
  const { left, width } = byId("pair").getBoundingClientRect();
  byId("split").value = 100 * (event.clientX - left) / width;
  redraw();
};
makeMovable(byId("pair"));
makeMovable(byId("removed"));
byId("image").onchange = byId("noise").onchange = showScene;
byId("item").onchange = showItem;
for (const id of ["against", "mode", "plane", "zoom", "split"]) byId(id).oninput = redraw;
window.onresize = redraw;
window.onbeforeprint = () => drawTiles(tileItems.keys());
showScene();
