// Puts a view's figures into the engine's map and charts.

import "krimi:/charts.js";
import { element, provide } from "krimi:/common.js";
import mountMap from "krimi:/map.js";
import { scriptAddress } from "krimi:/site/parcels.js";
import { byRegion, figure, known, number, percent, withBounds } from "krimi:/site/phrases.js";
import { core, go } from "krimi:/site/view.js";

const MOST_BARS = 40;
const ROW_PIXELS = 35;
const PICTURE_PIXELS = 1200;
const { breaks, colours, ends } = core.scale;
const classOf = (value) => (known(value) ? breaks.filter((edge) => edge <= value).length : colours.length - 1);
const original = document.querySelector("svg.still");
original?.querySelectorAll("path").forEach((path, row) => (path.dataset.row = row));
if (core.map) provide("shapes", () => core.map.shapes);

function svgNode(tag, attributes, text = "") {
  const node = Object.assign(document.createElementNS(original.namespaceURI, tag), { textContent: text });
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

// For print, for the PNG, and for a browser without WebGL.
function outline({ index, hatched }, outlined, caption) {
  const svg = original.cloneNode(true);
  const paths = [...svg.children];
  paths.forEach((path, row) => path.setAttribute("fill", hatched[row] ? `url(#hatched-${classOf(index[row])})` : colours[classOf(index[row])]));
  for (const [stroke, width] of [["#fff", 4.5], ["#141c26", 2.2]]) {
    svg.append(...outlined.map((row) => svgNode("path", { d: paths[row].getAttribute("d"), fill: "none", stroke, "stroke-width": width })));
  }
  svg.ariaLabel = caption;
  return svg;
}

function asPicture(svg) {
  const [, , width, height] = svg.getAttribute("viewBox").split(" ");
  const factor = PICTURE_PIXELS / Math.max(width, height);
  svg.prepend(document.querySelector("#patterns defs").cloneNode(true), svgNode("style", {}, "path { vector-effect: non-scaling-stroke }"));
  svg.setAttribute("width", Math.round(factor * width));
  svg.setAttribute("height", Math.round(factor * height));
  return `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(svg))}`;
}

function hoverTexts(view, { index, lower, upper, quoted, imputed_share, extrapolated }) {
  const { labels } = view.texts;
  return core.keys.map((_, row) =>
    [
      `${labels.index} ${number(view, index[row])}`,
      known(lower[row]) && `${labels.interval}: ${number(view, lower[row])}–${number(view, upper[row])}`,
      quoted[row] ? `${labels.surveyed}: ${percent(view, 100 - 100 * imputed_share[row], ".0f")}` : labels.unsurveyed,
      extrapolated[row] && labels.extrapolated,
      upper[row] > core.rules.tooUncertain * lower[row] && labels.tooUncertain,
    ].filter(Boolean).join("\n"));
}

function placeLabels(view, { index }) {
  const rows = core.keys.map((_, row) => row).filter((row) => known(index[row])).sort((a, b) => index[a] - index[b]);
  const strong = new Set([view.region, ...(index[rows.at(-1)] - index[rows[0]] < 0.05 ? [] : [rows.at(-1), rows[0]])]);
  const label = (row, text) => ({ position: core.map.anchors[row], text, strong: strong.has(row) });
  return [
    ...[...strong].map((row) => label(row, `${core.map.short[row]} ${number(view, index[row])}`)),
    ...core.map.cities.filter(([row]) => !strong.has(row)).map(([row, name]) => label(row, name)),
  ];
}

function deckOf(view, table) {
  const withRows = (expression, values) => expression.replace(/\("[^"]*"\)/, () => `("${Array.from(values, (value) => String.fromCharCode(48 + value)).join("")}")`);
  const layers = core.map.deck.layers.map((layer) => {
    if (layer.id === "labels") return { ...layer, data: placeLabels(view, table) };
    if (layer.id.startsWith("outlined")) return { ...layer, rows: [view.region] };
    if (layer.id !== "regions") return layer;
    const getFillPatternBackgroundColor = withRows(layer.getFillPatternBackgroundColor, Array.from(table.index, classOf));
    return { ...layer, getFillPatternBackgroundColor, getFillColor: withRows(layer.getFillColor, Array.from(table.hatched, Number)) };
  });
  return { ...core.map.deck, layers };
}

const legendLines = (view) =>
  colours.slice(0, -1).map((colour, at) => [`■ ${at ? number(view, breaks[at - 1]) : "…"} – ${at < breaks.length ? number(view, breaks[at]) : "…"}`, colour]);

// Starting a deck takes long, so one waits until it is scrolled to.
const waiting = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter(({ isIntersecting }) => isIntersecting)) (target.seen = true), target.mount();
});

export function drawMap(view, holder, name, table, words, height) {
  if (!core.map) return drawRanking(view, holder, name, table, words);
  const caption = words.title ?? view.texts.poster.title;
  const still = () => outline(table, [view.region], caption);
  holder.querySelector(":scope > svg")?.remove();
  holder.prepend(still());
  const data = {
    library: () => scriptAddress("deck"),
    deck: deckOf(view, table),
    shapes: "shapes",
    count: core.keys.length,
    bounds: core.map.bounds,
    aspect: core.map.aspect,
    outline: () => Object.assign(still(), { ariaHidden: "true" }),
    picture: () => asPicture(still()),
    hover: provide(`${name}-hover`, () => ({ keys: core.keys, names: core.names, texts: hoverTexts(view, table), film: {} })),
    figure: figure(view, name, { ...words, unit: view.texts.labels.unit, legend: legendLines(view) }, () => byRegion(view, table)),
    clickable: true,
    description: caption,
    height,
  };
  holder.mount = () => mountMap({ data, parentElement: holder, setTriggerValue: (_, row) => go({ region: core.keys[row] }) });
  holder.seen ? holder.mount() : waiting.observe(holder);
}

// Paper is narrower than the screen for which a chart was laid out.
addEventListener("beforeprint", () => {
  for (const layer of document.querySelectorAll(".main-svg")) layer.setAttribute("viewBox", `0 0 ${layer.getAttribute("width")} ${layer.getAttribute("height")}`);
});
addEventListener("afterprint", () => document.querySelectorAll(".main-svg").forEach((layer) => layer.removeAttribute("viewBox")));

let plotly;
export async function drawChart(holder, { data, layout }, address, clicked) {
  holder.ariaBusy = "true";
  const plot = holder.querySelector(".plot") ?? holder.appendChild(element("div", { class: "plot" }));
  plot.style.height = `${layout.height}px`;
  await (plotly ??= scriptAddress("plotly").then((src) => new Promise((onload) => document.head.append(Object.assign(element("script", { src }), { onload })))));
  const font = { family: getComputedStyle(holder).fontFamily, color: "#1b2733" };
  await window.Plotly.react(plot, data, { ...layout, font, meta: { ...layout.meta, figure: address } }, { displayModeBar: false, responsive: true });
  plot.removeAllListeners("plotly_click");
  if (clicked) plot.on("plotly_click", ({ points }) => clicked(points[0].customdata[0]));
  holder.ariaBusy = "false";
}

// As `charts.theme.safe`.
const safe = (text) => text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

// `rows` have a key, a name, an index with its bounds, and perhaps a colour.
export function barsOf(view, rows, pixels) {
  const { data: [bars], layout } = structuredClone(view.texts.bars);
  const room = Math.max(30, Math.floor(pixels / 8));
  const named = rows.map(({ name, index }) => [safe(name.length > room ? `${name.slice(0, room - 1)}…` : name), number(view, index)]);
  const reach = [100, ...rows.flatMap(({ index, lower, upper }) => [index, lower, upper]).filter(known)];
  const [low, high] = [Math.min(...reach), Math.max(...reach)];
  const of = (value) => rows.map((row, place) => value(row, place));
  Object.assign(bars, { x: of(({ index }) => index - 100), y: of((_, place) => place), customdata: of(({ key }) => [key]) });
  bars.hovertext = of(({ lower, upper }, place) => named[place].join(": ") + (known(lower) ? ` (${number(view, lower)}–${number(view, upper)})` : ""));
  bars.marker.color = of(({ index, colour }) => colour ?? ends[+(index > 100)]);
  Object.assign(bars.error_x, { array: of(({ index, upper }) => (upper ?? index) - index || 0), arrayminus: of(({ index, lower }) => index - (lower ?? index) || 0) });
  layout.height += ROW_PIXELS * (rows.length - 1);
  layout.xaxis.range = [low - (0.02 * (high - low) || 1), high + (0.02 * (high - low) || 1)];
  Object.assign(layout.yaxis, { tickvals: of((_, place) => place - 0.16), ticktext: named.map(([name, text]) => `${name}  <b>${text}</b>`), range: [rows.length - 0.6, -0.8] });
  return { data: [bars], layout };
}

// What stands in for a map. Of very many regions it shows an even selection.
function drawRanking(view, holder, name, table, words) {
  const { index, lower, upper } = table;
  const rows = core.keys.map((key, row) => ({ key, name: core.names[row], index: index[row], lower: lower[row], upper: upper[row], colour: colours[classOf(index[row])] }));
  const ranked = rows.filter((row) => known(row.index)).sort((a, b) => b.index - a.index);
  const bars = barsOf(view, ranked.filter((_, place) => place % Math.ceil(ranked.length / MOST_BARS) === 0), holder.clientWidth);
  return drawChart(holder, bars, figure(view, name, words, () => byRegion(view, table)), (region) => go({ region }));
}

export function drawCourse(view, holder, { periods, kinds, quoted, texts }, kind, title) {
  const own = (values) => periods.map((_, at) => values[at * core.keys.length + view.region]).map((value) => (known(value) ? value : null));
  const [[index, lower, upper], collected] = [kinds[kind].map(own), own(quoted)];
  const { chart, unit } = structuredClone(texts[view.language][kind]);
  const [band, line, ...marks] = chart.data;
  band.y = [...lower, ...[...upper].reverse()];
  line.y = index;
  marks.forEach((trace, estimated) => {
    const only = (values) => values.filter((_, at) => collected[at] !== estimated);
    Object.assign(trace, { x: only(periods), y: only(index) });
  });
  const columns = () => [[view.texts.labels.period, periods], ...withBounds(view, { index, lower, upper }, unit)];
  return drawChart(holder, chart, figure(view, "course", { title }, columns));
}
