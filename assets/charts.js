// Gives every plotly chart the tools of a figure, and marks in it the region under the pointer.

const { element, figureTools, pointAt } = await import(new URL(`./common.js${new URL(import.meta.url).search}`, import.meta.url));

// A chart that is small on its page gets its axis titles and its legend where it stands alone.
function standingAlone(plot, width, height) {
  const layout = { ...structuredClone(plot.layout), width, height, autosize: false };
  const { legend, ...titles } = layout.meta?.stage ?? {};
  for (const [axis, text] of Object.entries(titles)) layout[axis].title = { ...layout[axis].title, text };
  if (legend) layout.showlegend = true;
  return [structuredClone(plot.data), layout, { displayModeBar: false }];
}

async function picture(shown) {
  const plot = document.body.appendChild(element("div", { style: "position: fixed; left: -200vw; top: 0" }));
  await window.Plotly.newPlot(plot, ...standingAlone(shown, Math.max(shown.clientWidth, 600), Math.max(shown.clientHeight, 300)));
  const canvas = element("canvas", { width: 2 * plot.clientWidth, height: 2 * plot.clientHeight });
  for (const layer of plot.querySelectorAll(".main-svg")) {
    const copy = layer.cloneNode(true);
    copy.style.background = "none";
    // The picture has a white ground, whatever the theme.
    for (const text of copy.querySelectorAll(":is(.cartesianlayer, .infolayer) text:not(.annotation-text, .bartext-inside)")) text.style.fill = "#1b2733";
    const image = element("img", { src: `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(copy))}` });
    await image.decode();
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  }
  window.Plotly.purge(plot);
  plot.remove();
  return canvas;
}

// A copy of the chart is laid out for a part of the stage, and magnified with its type.
function enlarge(plot, stage) {
  const copy = stage.appendChild(element("div", { style: "position: absolute; transform-origin: 0 0" }));
  const draw = () => {
    const factor = Math.max(1, Math.min(stage.clientWidth / 560, stage.clientHeight / Math.max(plot.clientHeight, 280)));
    copy.style.transform = `scale(${factor})`;
    window.Plotly.react(copy, ...standingAlone(plot, stage.clientWidth / factor, stage.clientHeight / factor));
  };
  const watching = new ResizeObserver(draw);
  watching.observe(stage);
  return () => (watching.disconnect(), window.Plotly.purge(copy));
}

// A chart names regions in its points' customdata, or gives each region's places as JSON in `meta.regions`.
function mark(plot, key) {
  const holder = plot.closest(".krimi-figure");
  holder?.querySelectorAll(".krimi-mark").forEach((ring) => ring.remove());
  const { xaxis, yaxis, meta } = plot._fullLayout ?? {};
  if (key === null || !xaxis || !holder) return;
  const own = plot._fullData.filter(({ type }) => type === "scatter").flatMap(({ customdata = [], x, y }) =>
    [...customdata].flatMap((item, at) => (item?.[0] === key ? [[x[at], y[at]]] : [])));
  for (const [x, y] of JSON.parse(meta?.regions ?? "{}")[key] ?? own) {
    const top = yaxis._offset + Math.max(yaxis.d2p(y), 0);
    holder.append(element("span", { class: "krimi-mark", style: `left: ${xaxis._offset + xaxis.d2p(x)}px; top: ${top}px` }));
  }
}

let pointed = null;
document.addEventListener("krimi-point", ({ detail: key }) => {
  if (key !== pointed) for (const plot of document.querySelectorAll(".js-plotly-plot")) mark(plot, key);
  pointed = key;
});

function equip() {
  for (const holder of document.querySelectorAll('[class*="st-key-chart-"], .krimi-chart')) {
    const plot = () => holder.querySelector(".js-plotly-plot");
    if (!plot()?.on) continue;
    holder.classList.add("krimi-figure");
    if (!holder.querySelector(":scope > .krimi-tools")) {
      holder.append(figureTools({ address: () => plot().layout.meta.figure, picture: () => picture(plot()), enlarge: (stage) => enlarge(plot(), stage) }));
    }
    if (plot().followed === plot()._ev) continue;
    plot().followed = plot()._ev;
    plot().on("plotly_hover", ({ points }) => pointAt(points[0].customdata?.[0] ?? null));
    plot().on("plotly_unhover", () => pointAt(null));
  }
}

let waiting = null;
new MutationObserver(() => (waiting ??= setTimeout(() => ((waiting = null), equip()), 150))).observe(document.body, { childList: true, subtree: true });
