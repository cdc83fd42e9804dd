// A map on a page: hover, click, keyboard, a zoom that neighbours share, and a film through time.

const sibling = (name) => import(new URL(`./${name}${new URL(import.meta.url).search}`, import.meta.url));
const [{ element, figureTools, load, pointAt, words }, { Drawing, deckLibrary }] = await Promise.all([sibling("common.js"), sibling("drawing.js")]);

const DRAG_PIXELS = 6;
const FRAME_MILLISECONDS = 500;
// A map is cut to the first screen if this much of it would be left.
const LEAST_PIXELS = 190;
const tip = element("div", { class: "krimi-tip", role: "tooltip", hidden: "" });
const maps = new Set();
// Streamlit may build a map anew at any rerun, so the zoom is kept by page and shapes.
const views = new Map();
const viewKey = (map) => `${location.pathname} ${map.data.shapes}`;

const neighbours = (map) => [...maps].filter((other) => other.drawing && other.data?.shapes === map.data.shapes);

async function showTip(map, row, x, y) {
  map.row = row;
  const { keys, names, texts, film } = await load(map.data.hover);
  if (map.row !== row) return;
  pointAt(keys[row] ?? null);
  const isEarlier = film[map.period] && map.period !== map.data.frames.at(-1).caption;
  const text = isEarlier ? `${map.period}: ${film[map.period][row]}` : texts[row];
  (map.root.closest("dialog") ?? document.body).append(tip);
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
    if (!map.drawing?.viewport || map.pointed === key) continue;
    map.pointed = key;
    const row = key === null ? -1 : (await load(map.data.hover)).keys.indexOf(key);
    if (map.pointed !== key || !map.drawing) continue;
    map.drawing.pointed = row;
    map.drawing.draw();
    map.root.dataset.pointed = row < 0 ? "" : key;
  }
});

function listen(map) {
  const { frame } = map;
  const rowAt = ({ clientX, clientY, target }) => {
    const box = frame.getBoundingClientRect();
    return map.drawing?.rowAt(clientX - box.left, clientY - box.top) ?? +(target.dataset.row ?? -1);
  };
  let [pressed, latest] = [null, null];
  frame.addEventListener("pointerdown", (event) => (pressed = event), { capture: true });
  frame.onpointermove = (event) => {
    if (!map.drawing && !map.data.outline) return;
    if (event.buttons) return (latest = null), hideTip(map);
    // Picking reads from the graphics card, so once a frame is enough.
    if (!latest) requestAnimationFrame(() => (latest && showTip(map, rowAt(latest), latest.clientX, latest.clientY), (latest = null)));
    latest = event;
  };
  frame.onpointerleave = frame.onblur = () => ((latest = null), hideTip(map));
  frame.onclick = (event) => {
    if (pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > DRAG_PIXELS) return;
    map.select(rowAt(event));
  };
  // The wheel scrolls the page; with Ctrl, as a pinch, or on the full screen it zooms the map.
  frame.addEventListener("wheel", (event) => event.ctrlKey || event.metaKey || frame.closest("dialog") || event.stopPropagation(), { capture: true, passive: true });
  frame.onkeydown = (event) => {
    if (!map.drawing?.viewport) return;
    const step = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
    if (event.key === "+" || event.key === "-") map.drawing.zoomBy(event.key === "+" ? 0.6 : -0.6);
    else if (event.key === "Enter") map.select(map.row);
    else if (step) {
      const row = (Math.max(map.row, step < 0 ? 0 : -1) + step + map.data.count) % map.data.count;
      const [[x, y], box] = [map.drawing.placeOf(row), frame.getBoundingClientRect()];
      showTip(map, row, box.left + x, box.top + y);
    }
  };
}

function painted(map) {
  if (map.root.ariaBusy === "true") map.root.dataset.painted = performance.now();
  map.root.ariaBusy = "false";
}

// Without WebGL, the picture that the exports draw. A site brings an SVG, whose regions can be pointed at.
async function showStill(map) {
  if (map.data.outline) return map.frame.replaceChildren(map.data.outline()), painted(map);
  const [{ clientWidth, clientHeight }, { aspect }] = [map.frame, map.data];
  const longer = Math.min(clientWidth / aspect, clientHeight) * Math.max(aspect, 1);
  const src = `${map.moment.still}?pixels=${Math.min(50 * Math.round(longer / 50), 1000)}`;
  if (map.still === src) return map.frame.firstChild?.getAttribute("src") === src && painted(map);
  map.still = src;
  const image = element("img", { src, alt: "", style: "position: absolute; width: 100%; height: 100%; object-fit: contain" });
  await image.decode().catch(() => {});
  if (map.still !== src) return;
  map.frame.replaceChildren(image);
  if (!document.querySelector(".krimi-no-webgl")) document.body.append(element("p", { class: "krimi-no-webgl", role: "status" }));
  say(document.querySelector(".krimi-no-webgl"), "noWebGL");
  painted(map);
}

function dropDrawing(map) {
  map.drawing?.end();
  map.drawing = null;
  map.root.classList.remove("drawn");
}

async function show(map, moment) {
  map.moment = moment;
  map.root.ariaBusy = "true";
  if (!(await deckLibrary(map.data.library)) || map.failed) return showStill(map);
  if (map.moment !== moment || !maps.has(map)) return;
  map.drawing ??= new Drawing(map.frame, {
    moved: (view) => {
      views.set(viewKey(map), view);
      neighbours(map).forEach(({ drawing }) => ((drawing.view = view), drawing.draw()));
    },
    painted: () => map.shown === map.moment && painted(map),
    failed: () => ((map.failed = true), dropDrawing(map), showStill(map)),
  });
  map.root.classList.add("drawn");
  const { deck, bounds } = map.data;
  map.drawing.view = views.get(viewKey(map)) ?? null;
  const layers = deck.layers.map((layer) => (layer.id === "regions" ? { ...layer, ...moment.look } : layer));
  await map.drawing.show({ ...deck, layers }, bounds);
  map.shown = moment;
}

function say(part, word) {
  part.dataset.says = word;
  part.textContent = words[word];
}

function showFrame(map, at) {
  map.slider.value = at;
  map.period = map.caption.textContent = map.slider.ariaValueText = map.data.frames[at].caption;
  return show(map, map.data.frames[at]);
}

function stop(map) {
  map.timer = clearInterval(map.timer);
  say(map.play, "play");
}

function player(map) {
  map.play = element("button", { type: "button" });
  map.slider = element("input", { type: "range", min: 0, "data-named": "period" });
  map.caption = element("output");
  map.slider.oninput = () => (stop(map), showFrame(map, +map.slider.value));
  map.play.onclick = () => {
    if (map.timer) return stop(map);
    if (map.slider.value === map.slider.max) showFrame(map, 0);
    say(map.play, "pause");
    const next = () => (map.slider.value === map.slider.max ? stop(map) : showFrame(map, +map.slider.value + 1));
    map.timer = setInterval(() => map.root.ariaBusy === "false" && next(), FRAME_MILLISECONDS);
  };
  return element("div", { class: "player" }, map.play, map.slider, map.caption);
}

async function picture(map) {
  const image = element("img", { src: map.data.picture?.() ?? map.moment.still });
  await image.decode();
  return image;
}

// The map itself goes on the stage, with a copy of the nearest legend.
function enlarge(map, stage) {
  let holder = map.root;
  while (holder.parentElement && !holder.querySelector(".krimi-legend")) holder = holder.parentElement;
  const gap = element("div", { style: `height: ${map.root.offsetHeight}px` });
  map.root.replaceWith(gap);
  stage.append(map.root, holder.querySelector(".krimi-legend")?.cloneNode(true) ?? "");
  return () => gap.replaceWith(map.root);
}

function fitToFirstScreen(map) {
  const { frame, root } = map;
  if (root.closest("dialog")) return;
  let top = frame.getBoundingClientRect().top;
  for (let holder = root; holder; holder = holder.parentElement) top += holder.scrollTop;
  const left = Math.floor(innerHeight - top - 8);
  frame.style.setProperty("--room", innerWidth > 680 && left >= LEAST_PIXELS ? `${left}px` : "80vh");
}

function create(parent) {
  const map = { row: -1, pointed: null };
  // Its size must not wait for the style sheet, or a dense screen's canvas would feed on itself.
  map.frame = element("div", { class: "frame", tabindex: 0, role: "img", style: "position: relative; width: 100%; overflow: hidden" });
  const tools = figureTools({
    address: () => map.data.figure,
    picture: () => picture(map),
    moment: () => map.period,
    enlarge: (stage) => enlarge(map, stage),
  });
  const zoom = (sign, word, doublings) =>
    Object.assign(element("button", { type: "button", "data-tool": word, "data-named": word, "aria-label": words[word] ?? sign }, sign), { onclick: () => map.drawing?.zoomBy(doublings) });
  tools.prepend(zoom("+", "zoomIn", 1), zoom("−", "zoomOut", -1));
  map.player = player(map);
  map.root = element("div", { class: "krimi-map krimi-figure" }, map.player, map.frame, tools);
  parent.append(map.root);
  listen(map);
  maps.add(map);
  new ResizeObserver(() => {
    if (map.root.isConnected) return map.still ? showStill(map) : map.drawing?.draw();
    stop(map);
    dropDrawing(map);
    maps.delete(map);
  }).observe(map.frame);
  return map;
}

// What stands above a map comes and goes with warnings, fonts and the window.
let fitting = null;
const fitAll = () => (fitting ??= setTimeout(() => ((fitting = null), maps.forEach(fitToFirstScreen)), 60));
new MutationObserver(fitAll).observe(document.body, { childList: true, subtree: true });
document.addEventListener("load", fitAll, { capture: true });
addEventListener("resize", fitAll);

function update(map, data) {
  map.data = data;
  Object.assign(map.frame.style, { aspectRatio: data.aspect, maxHeight: `min(${data.height}px, var(--map-cap, var(--room, 80vh)))` });
  map.frame.ariaLabel = data.description;
  map.player.hidden = !data.frames;
  fitToFirstScreen(map);
  stop(map);
  map.period = undefined;
  if (!data.frames) return show(map, { still: data.still });
  Object.assign(map.slider, { max: data.frames.length - 1, ariaLabel: words.period });
  showFrame(map, data.frames.length - 1);
}

export default function ({ data, parentElement, setTriggerValue }) {
  if (!maps.has(parentElement.krimiMap) || !parentElement.krimiMap.root.isConnected) {
    parentElement.krimiMap?.root.remove();
    parentElement.krimiMap = create(parentElement);
  }
  const map = parentElement.krimiMap;
  map.select = (row) => data.clickable && row >= 0 && setTriggerValue("event", row);
  if (map.wanted === JSON.stringify(data)) return;
  map.wanted = JSON.stringify(data);
  update(map, data);
}
