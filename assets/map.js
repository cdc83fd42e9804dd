// A choropleth map without a base map: hover, click, zoom, keyboard, and a film through time.

const sibling = (name) => import(new URL(`./${name}${new URL(import.meta.url).search}`, import.meta.url));
const [{ element, figureTools, load, pointAt, words }, { onScreen, outline, paint, paintLegend, prepareShapes }] =
  await Promise.all([sibling("common.js"), sibling("map_painting.js")]);

const DRAG_PIXELS = 6;
const MAX_ZOOM = 100;
const FRAME_MILLISECONDS = 500;
const tip = document.body.appendChild(element("div", { class: "krimi-tip", role: "tooltip", hidden: "" }));
const maps = new Set();

function viewOf({ data, zoom, shift }, [width, height]) {
  const scale = zoom * Math.min((width - 6) / data.size[0], (height - 6) / data.size[1]);
  const [left, top] = [width, height].map((room, axis) => (room - scale * data.size[axis]) / 2 + shift[axis]);
  return { scale, left, top, zoom };
}

function blank(canvas, [width, height], density = devicePixelRatio) {
  Object.assign(canvas, { width: Math.round(width * density), height: Math.round(height * density) });
  const context = canvas.getContext("2d");
  context.scale(density, density);
  return context;
}

const roomOf = (map) => [map.frame.clientWidth, map.frame.clientHeight];

function draw(map) {
  const room = roomOf(map);
  if (!map.shapes || !room[0] || !room[1]) return;
  map.view = viewOf(map, room);
  paint(blank(map.canvas, room), map, map.view, room);
  map.root.ariaBusy = "false";
}

function rowAt(map, x, y) {
  const { view, shapes, data } = map;
  let first = shapes.paths.length;
  for (const [layer, { radius, hover }] of data.dots.entries()) {
    if (!hover) continue;
    const near = (point) => Math.hypot(onScreen(point, view)[0] - x, onScreen(point, view)[1] - y) <= radius + 1;
    const found = map.dots[layer].findLastIndex(near);
    if (found >= 0) return first + found;
    first += map.dots[layer].length;
  }
  const [u, v] = [(x - view.left) / view.scale, (y - view.top) / view.scale];
  const inBox = ([west, north, east, south]) => u >= west && u <= east && v >= north && v <= south;
  return shapes.paths.findIndex((path, row) => inBox(shapes.boxes[row]) && map.probe.isPointInPath(path, u, v, "evenodd"));
}

async function showTip(map, row, x, y) {
  map.row = row;
  const { keys, names, texts, film } = await load(map.data.hover);
  if (map.row !== row) return;
  pointAt(keys[row] ?? null);
  const isEarlier = film[map.period] && map.period !== map.data.frames.at(-1)[0];
  const text = isEarlier ? `${map.period}: ${film[map.period][row]}` : texts[row];
  tip.hidden = !(names[row] || text);
  tip.replaceChildren(element("strong", {}, names[row] ?? ""), text ?? "");
  tip.style.left = `${Math.max(4, x + tip.offsetWidth + 24 < innerWidth ? x + 14 : x - tip.offsetWidth - 14)}px`;
  tip.style.top = `${Math.min(y + 14, innerHeight - tip.offsetHeight - 4)}px`;
}

function hideTip(map) {
  map.row = -1;
  tip.hidden = true;
  pointAt(null);
}

document.addEventListener("scroll", () => (tip.hidden = true), { capture: true, passive: true });
document.addEventListener("krimi-point", async ({ detail: key }) => {
  for (const map of maps) {
    if (!map.root.isConnected) maps.delete(map);
    else if (map.view && map.pointed !== key) {
      map.pointed = key;
      const row = key === null ? -1 : (await load(map.data.hover)).keys.indexOf(key);
      if (map.pointed !== key) continue;
      outline(blank(map.overlay, roomOf(map)), map, map.view, row < 0 ? [] : [row], "#d6336c");
      map.root.dataset.pointed = row < 0 ? "" : key;
    }
  }
});

function zoomBy(map, factor, [x, y] = roomOf(map).map((room) => room / 2)) {
  const zoom = Math.min(Math.max(map.zoom * factor, 1), MAX_ZOOM);
  const middle = roomOf(map).map((room) => room / 2);
  map.shift = [x, y].map((at, axis) => (zoom === 1 ? 0 : at - middle[axis] - ((at - middle[axis] - map.shift[axis]) * zoom) / map.zoom));
  map.zoom = zoom;
  draw(map);
}

function listen(map) {
  const { overlay } = map;
  let pressed = null;
  overlay.onpointerdown = (event) => (pressed = { x: event.clientX, y: event.clientY, shift: map.shift });
  overlay.onpointermove = (event) => {
    if (!map.view) return;
    if (!(pressed && event.buttons && map.zoom > 1)) return showTip(map, rowAt(map, event.offsetX, event.offsetY), event.clientX, event.clientY);
    map.shift = [pressed.shift[0] + event.clientX - pressed.x, pressed.shift[1] + event.clientY - pressed.y];
    hideTip(map);
    draw(map);
  };
  overlay.onpointerleave = overlay.onblur = () => hideTip(map);
  overlay.onclick = (event) => {
    if (!map.view || (pressed && Math.hypot(event.clientX - pressed.x, event.clientY - pressed.y) > DRAG_PIXELS)) return;
    map.select(rowAt(map, event.offsetX, event.offsetY));
  };
  // The wheel scrolls the page; with Ctrl, or as a pinch, it zooms the map.
  overlay.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoomBy(map, Math.exp(-Math.max(-60, Math.min(60, event.deltaY)) / 150), [event.offsetX, event.offsetY]);
  };
  overlay.onkeydown = (event) => {
    const step = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
    if (event.key === "+" || event.key === "-") zoomBy(map, event.key === "+" ? 1.5 : 1 / 1.5);
    else if (event.key === "Enter") map.select(map.row);
    else if (step && map.view) {
      const count = map.shapes.paths.length;
      const row = (Math.max(map.row, -1) + step + count) % count;
      const [[x, y], box] = [onScreen(map.shapes.anchors[row], map.view), overlay.getBoundingClientRect()];
      showTip(map, row, box.left + x, box.top + y);
    }
  };
}

function showFrame(map, at) {
  const [period, classes] = map.data.frames[at];
  Object.assign(map, { classes, period });
  map.slider.value = at;
  map.caption.textContent = map.slider.ariaValueText = period;
  draw(map);
}

function stop(map) {
  map.timer = clearInterval(map.timer);
  map.play.textContent = words.play;
}

function player(map) {
  map.play = element("button", { type: "button" });
  map.slider = element("input", { type: "range", min: 0 });
  map.caption = element("output");
  map.slider.oninput = () => (stop(map), showFrame(map, +map.slider.value));
  map.play.onclick = () => {
    if (map.timer) return stop(map);
    if (map.slider.value === map.slider.max) showFrame(map, 0);
    map.play.textContent = words.pause;
    const next = () => (map.slider.value === map.slider.max ? stop(map) : showFrame(map, +map.slider.value + 1));
    map.timer = setInterval(next, FRAME_MILLISECONDS);
  };
  return element("div", { class: "player" }, map.play, map.slider, map.caption);
}

function picture(map) {
  const [canvas, room] = [element("canvas"), [600, Math.min(700, (600 * map.data.size[1]) / map.data.size[0])]];
  const context = blank(canvas, [room[0], room[1] + 66], 2);
  paint(context, map, viewOf({ ...map, zoom: 1, shift: [0, 0] }, room), room);
  paintLegend(context, map.data, room[0], room[1] + 12);
  return canvas;
}

function create(parent) {
  const map = { zoom: 1, shift: [0, 0], row: -1, pointed: null, probe: element("canvas").getContext("2d") };
  map.canvas = element("canvas");
  map.overlay = element("canvas", { tabindex: 0, role: "img" });
  map.frame = element("div", { class: "frame" }, map.canvas, map.overlay);
  const tools = figureTools({ address: () => map.data.figure, picture: () => picture(map), moment: () => map.period });
  map.player = player(map);
  map.root = element("div", { class: "krimi-map krimi-figure" }, map.frame, tools, map.player);
  parent.append(map.root);
  listen(map);
  new ResizeObserver(() => draw(map)).observe(map.frame);
  document.fonts.ready.then(() => draw(map));
  return map;
}

async function update(map, data) {
  map.root.ariaBusy = "true";
  map.frame.style.cssText = `aspect-ratio: ${data.size.join("/")}; --map-height: ${data.height}px`;
  map.overlay.ariaLabel = data.description;
  map.player.hidden = !data.frames;
  const [shapes, borders, ...dots] = await Promise.all([
    load(data.shapes, prepareShapes),
    data.borders && load(data.borders, prepareShapes),
    ...data.dots.map(({ places }) => load(places)),
  ]);
  if (map.wanted !== JSON.stringify(data)) return;
  if (shapes !== map.shapes) Object.assign(map, { zoom: 1, shift: [0, 0] });
  Object.assign(map, { data, shapes, borders, dots, classes: data.classes });
  maps.add(map);
  if (!data.frames) return draw(map);
  stop(map);
  Object.assign(map.slider, { max: data.frames.length - 1, ariaLabel: words.period });
  showFrame(map, data.frames.length - 1);
}

export default function ({ data, parentElement, setTriggerValue }) {
  if (!parentElement.krimiMap?.root.isConnected) parentElement.krimiMap = create(parentElement);
  const map = parentElement.krimiMap;
  map.select = (row) => data.clickable && row >= 0 && setTriggerValue("event", row);
  if (map.wanted === JSON.stringify(data)) return;
  map.wanted = JSON.stringify(data);
  update(map, data);
}
