// Numbers, sentences and CSV files in the reader's language, from the engine's texts.

import { element, provide } from "krimi:/common.js";
import { core } from "krimi:/site/view.js";

export const known = Number.isFinite;

const formatters = {};
// `spec` is Python's, such as ",.1f".
export function number({ texts: { formats } }, value, spec = ",.1f") {
  if (!known(value)) return "–";
  const digits = +(spec.match(/\.(\d+)/)?.[1] ?? 0);
  formatters[spec] ??= new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, useGrouping: spec.includes(",") });
  return formatters[spec].format(value).replace(/[.,]/g, (sign) => (sign === "." ? formats.decimal : formats.thousands));
}

// Values become nodes, never markup.
export function sentence(view, name, values = {}) {
  const { content } = Object.assign(element("template"), { innerHTML: view.texts.sentences[name] });
  for (const slot of content.querySelectorAll("slot")) {
    const value = values[slot.name];
    slot.replaceWith(typeof value === "number" ? number(view, value, slot.title) : value);
  }
  return content;
}

export const phrase = (...given) => sentence(...given).textContent;
export const percent = (view, value, spec) => phrase(view, "percent", { shown: number(view, value, spec) });

export function veryLikely(view, lower, upper, spec) {
  const [low, high] = [lower, upper].map((end) => number(view, end, spec));
  return low === high ? "" : phrase(view, "veryLikely", { span: phrase(view, "span", { low, high }) });
}

export function difference(view, ratio, verdict, first, second) {
  const gap = Math.abs(100 * ratio - 100);
  const name = gap < 0.05 ? "same" : `${verdict} ${ratio > 1 ? "above" : "below"}`;
  return sentence(view, name, { first, second, gap: percent(view, gap, gap >= 9.95 ? ",.0f" : ".1f") });
}

export const groupNames = ({ chosen, texts }) => chosen.map((at) => texts.groups[at]).join("; ");

export function subtitle(view) {
  const { poster, labels } = view.texts;
  return view.chosen ? poster.subtitle.replace(` · ${labels.coverage} · `, () => ` · ${groupNames(view)} · `) : poster.subtitle;
}

// As `Figure.csv` writes it.
function csv({ texts: { formats } }, columns, { title, subtitle, warnings, simulated }) {
  const cell = (value) => {
    if (typeof value !== "string") return known(value) ? String(+value.toPrecision(6)).replace(".", formats.decimal) : "";
    return `"${value.replace(new RegExp(formats.formula, "g"), "'").replaceAll('"', '""')}"`;
  };
  const each = (text) => Array.from(columns[0][1], (_, row) => text(row));
  const all = [...columns, ["shows", each(() => `${title} · ${subtitle}`)]];
  if (warnings.length) all.push(["caveats", each((row) => (row ? "" : warnings.join(" ")))]);
  if (simulated) all.push(["simulated", each(() => "yes")]);
  const lines = [all.map(([heading]) => heading), ...each((row) => all.map(([, values]) => values[row]))];
  return lines.map((line) => `${line.map(cell).join(formats.csv_separator)}\r\n`).join("");
}

// The address of a figure's words and table. `columns()` gives pairs of a heading and its values.
export function figure(view, name, words, columns) {
  return provide(name, () => {
    const all = { ...view.texts.poster, ...words };
    return { ...all, csv: csv(view, columns(), all) };
  });
}

export const withBounds = ({ texts: { labels } }, { index, lower, upper }, unit = labels.unit) => [[unit, index], [labels.lower, lower], [labels.upper, upper]];
export const byRegion = (view, table) => [[view.texts.labels.key, core.keys], [view.texts.labels.region, core.names], ...withBounds(view, table)];
