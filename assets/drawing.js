// Shows a pydeck Deck with deck.gl: its view, its labels' places, and what lies under a pointer.

const { element, load } = await import(new URL(`./common.js${new URL(import.meta.url).search}`, import.meta.url));

const MOST_DOUBLINGS = 7;
const FONT = '"Source Sans", sans-serif';
const ruler = element("canvas").getContext("2d");

let library;
// Whether maps can be drawn. deck.gl is fetched only where there is WebGL.
export function deckLibrary(address) {
  return (library ??= new Promise(async (settled) => {
    const context = element("canvas").getContext("webgl2");
    if (!context) return settled(false);
    context.getExtension("WEBGL_lose_context")?.loseContext();
    const script = Object.assign(element("script", { src: typeof address === "function" ? await address() : address }), { onload: () => settled(true), onerror: () => settled(false) });
    document.head.append(script);
  }).then(async (loaded) => loaded && (await document.fonts.load(`600 13px ${FONT}`).catch(() => {}), true)));
}

// In their order of rank, each at the first free spot around its region. One that finds none is left out.
function placed(labels, viewport, size, room) {
  const [{ width, height }, taken, texts] = [viewport, [], []];
  const free = ([x, y, w, h]) =>
    x >= 0 && y >= 0 && x + w <= width && y + h <= height &&
    taken.every(([a, b, c, d]) => x > a + c || a > x + w || y > b + d || b > y + h);
  ruler.font = `600 ${size}px ${FONT}`;
  labels.forEach(({ position, text, strong }, rank) => {
    if (!strong && rank >= room) return;
    const [[x, y], w, h] = [viewport.project(position), ruler.measureText(text).width + 4, size + 2];
    const middle = Math.min(Math.max(x - w / 2, 0), width - w);
    const spots = [[x + 5, y - h / 2], [x - w - 5, y - h / 2], [middle, y - h - 4], [middle, y + 5], [middle, y - 2 * h - 5], [middle, y + h + 6]];
    const spot = x >= 0 && x <= width && y >= 0 && y <= height && spots.find((corner) => free([...corner, w, h]));
    if (!spot) return;
    taken.push([...spot, w, h], [x - 2, y - 2, 4, 4]);
    texts.push({ position, text: "•", offset: [0, 0] }, { position, text, offset: [spot[0] + w / 2 - x, spot[1] + h / 2 - y] });
  });
  return { texts, boxes: taken.filter((_, at) => at % 2 === 0) };
}

const knownEdges = new WeakMap();
// An edge that two polygons share comes once.
function edgesOf(polygons) {
  if (knownEdges.has(polygons)) return knownEdges.get(polygons);
  const edges = new Map();
  for (const { polygon } of polygons) {
    const { positions = polygon, holeIndices = [] } = polygon;
    for (let at = 2; at < positions.length; at += 2) {
      if (holeIndices.includes(at)) continue;
      const [start, end] = [positions.slice(at - 2, at), positions.slice(at, at + 2)];
      edges.set((start[0] - end[0] || start[1] - end[1]) < 0 ? `${start},${end}` : `${end},${start}`, { start, end });
    }
  }
  return knownEdges.set(polygons, [...edges.values()]).get(polygons);
}

export class Drawing {
  // The middle and the doublings of the scale, or null for the whole map.
  view = null;
  pointed = -1;

  // `events` has moved(view), painted() and failed().
  constructor(frame, events) {
    Object.assign(this, { frame, events });
  }

  // A layer's data are an address or rows. They stay out of deck.gl's converter, which would run a name like "@@=x".
  async show(spec, bounds) {
    const asked = (this.asked = spec);
    const tables = await Promise.all(spec.layers.map(({ data }) => (typeof data === "string" ? load(data) : data)));
    if (this.asked !== asked) return;
    if (!this.deck) this.start(spec);
    if (!this.deck) return this.events.failed();
    const layers = spec.layers.map(({ data, ...layer }) => {
      const expressions = Object.entries(layer).filter(([, value]) => String(value).startsWith("@@="));
      return { ...structuredClone(layer), updateTriggers: Object.fromEntries(expressions) };
    });
    this.bounds = bounds;
    globalThis.updateDeck({ layers }, this.deck, (converted) => {
      const only = (table, rows) => (rows ? table.filter(({ row }) => rows.includes(row)) : table);
      this.layers = converted.layers.map((layer, at) => [layer, only(tables[at], spec.layers[at].rows)]);
      return {};
    });
    this.shapes = tables[0];
    this.draw();
    // Also where nothing has changed, so that `painted` follows.
    this.deck.layerManager?.setNeedsRedraw("shown");
  }

  start(spec) {
    this.deck = globalThis.createDeck({ container: this.frame, jsonInput: structuredClone({ ...spec, layers: [] }), tooltip: false });
    this.canvas = this.frame.querySelector("canvas");
    this.canvas?.addEventListener("webglcontextlost", () => this.deck && this.events.failed());
    this.deck?.setProps({
      touchAction: "pan-y",
      getTooltip: null,
      getCursor: ({ isDragging }) => (isDragging && this.view ? "grabbing" : "inherit"),
      onViewStateChange: ({ viewState }) => this.move(viewState),
      onLoad: () => ((this.canvas.tabIndex = -1), this.draw()),
      onAfterRender: () => this.deck?.props.layers.length && this.deck.props.layers.every(({ isLoaded }) => isLoaded) && this.events.painted(),
      onError: (error) => (console.error(error), this.events.failed()),
    });
  }

  get whole() {
    const [west, south, east, north] = this.bounds;
    const room = { width: this.frame.clientWidth, height: this.frame.clientHeight };
    const { longitude, latitude, zoom } = new globalThis.deck.WebMercatorViewport(room).fitBounds([[west, south], [east, north]], { padding: 3 });
    return { ...room, longitude, latitude, zoom };
  }

  move({ longitude, latitude, zoom }) {
    const [[west, south, east, north], within] = [this.bounds, (value, low, high) => Math.min(Math.max(value, low), high)];
    const doublings = Math.min(zoom - this.whole.zoom, MOST_DOUBLINGS);
    // The controller wraps longitudes, which a map across the date line does not.
    longitude += 360 * Math.round(((west + east) / 2 - longitude) / 360);
    this.events.moved(doublings < 0.01 ? null : { longitude: within(longitude, west, east), latitude: within(latitude, south, north), doublings });
  }

  zoomBy(doublings) {
    if (this.viewport) this.move({ ...this.viewport, zoom: this.viewport.zoom + doublings });
  }

  draw() {
    if (!this.deck || !this.layers || Math.min(this.frame.clientWidth, this.frame.clientHeight) < 20) return;
    const [whole, { doublings = 0, ...middle }] = [this.whole, this.view ?? {}];
    const viewState = { ...whole, ...middle, zoom: whole.zoom + doublings };
    this.viewport = new globalThis.deck.WebMercatorViewport(viewState);
    const size = this.frame.closest("dialog") ? Math.max(14, innerHeight / 32) : whole.height < 280 ? 11.5 : 13;
    const room = Math.max(3, Math.round((Math.min(whole.width, whole.height) * 2 ** doublings) / (4.3 * size)));
    const layers = this.layers.map(([layer, data]) => {
      if ("edgesFrom" in layer.props) return layer.clone({ data: layer.props.edgesFrom <= doublings ? edgesOf(data) : [] });
      if (layer.id.startsWith("pointed")) return layer.clone({ data: this.shapes.filter(({ row }) => row === this.pointed) });
      if (layer.id !== "labels") return layer.clone({ data });
      const { texts, boxes } = placed(data, this.viewport, size, room);
      this.frame.labels = boxes;
      return layer.clone({ data: texts, getSize: size, characterSet: [...new Set(`•${data.map(({ text }) => text).join("")}`)] });
    });
    this.deck.setProps({ viewState, layers: layers.filter((layer) => layer.props.data.length), touchAction: this.view ? "none" : "pan-y" });
    this.canvas.style.touchAction = this.view ? "none" : "pan-y";
  }

  // deck.gl's own click is dropped where picking is slow, as in software.
  rowAt(x, y) {
    const found = this.deck?.isInitialized && this.deck.pickObject({ x, y });
    return found ? found.object.row + (found.layer.props.firstRow ?? 0) : -1;
  }

  placeOf(row) {
    return this.viewport.project(this.shapes.find((part) => part.row === row).anchor);
  }

  // A browser allows about sixteen contexts, and frees none by itself in time.
  end() {
    const [{ deck }, context] = [this, this.deck?.device?.gl];
    this.deck = this.asked = null;
    deck?.finalize();
    context?.getExtension("WEBGL_lose_context")?.loseContext();
    this.frame.replaceChildren();
  }
}
