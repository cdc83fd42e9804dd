// What the reader looks at: the address, and the figures and words that it stands for.

import { has, parcel } from "krimi:/site/parcels.js";
import { indexTable, summed } from "krimi:/site/pooling.js";

export const [core, allTexts] = await Promise.all([parcel("core"), parcel("texts")]);
const OPENS_IN = document.documentElement.lang;
const EXAMPLE_AMOUNT = 1000;
const rowOf = new Map(core.keys.map((key, row) => [key, row]));

// In an address, "+" is a plus sign: keys may have one.
const asked = () => new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
const encoded = (code) => code.replaceAll("%", "%25").replaceAll(",", "%2C");

export function go(changes) {
  const parameters = asked();
  for (const [name, value] of Object.entries(changes)) value ? parameters.set(name, value) : parameters.delete(name);
  location.hash = [...parameters].map(([name, value]) => `${name}=${encodeURIComponent(value).replaceAll("%2C", ",")}`).join("&") || "view=";
}

export const chooseGroups = (codes) => go({ groups: codes.length < core.groups.length && codes.map(encoded).join(",") });

export async function figuresOf(chosen) {
  if (!chosen) return { table: core.table, imputations: () => parcel("imputations") };
  const parts = await parcel("parts");
  const [imputations, groups] = [summed(parts, chosen, core.rules.m), chosen.map((at) => parts.groups[at])];
  const share = groups.reduce((sum, group) => sum + group.share, 0);
  const imputed = core.keys.map((_, row) => groups.reduce((sum, group) => sum + group.imputed[row], 0) / share);
  const [quoted, extrapolated] = ["quoted", "extrapolated"].map((mark) => core.keys.map((_, row) => groups.some((group) => group[mark][row])));
  const hatched = imputed.map((part, row) => part > 0.5 || extrapolated[row]);
  const table = { ...indexTable(imputations, core.rules), imputed_share: imputed, quoted, extrapolated, hatched };
  return { table, share, imputations: async () => imputations };
}

let last = {};
export async function currentView() {
  const given = Object.fromEntries(asked());
  const codes = has("parts") ? (given.groups ?? "").split(",") : [];
  const found = core.groups.flatMap(({ code }, at) => (codes.includes(encoded(code)) ? [at] : []));
  const chosen = found.length && found.length < core.groups.length ? found : null;
  if (last.basket !== String(chosen)) last = { basket: String(chosen), figures: figuresOf(chosen) };
  const { basket, figures } = last;
  const examples = core.examples.map((key) => rowOf.get(key));
  const region = rowOf.get(given.region) ?? examples[0];
  const language = Object.hasOwn(allTexts, given.lang) ? given.lang : OPENS_IN;
  return {
    ...(await figures),
    ...{ basket, chosen, region, language, texts: allTexts[language], section: given.view, course: given.course },
    versus: rowOf.get(given.versus) ?? examples.find((row) => row !== region) ?? region,
    amount: Number.isFinite(+given.amount) && given.amount > 0 ? +given.amount : EXAMPLE_AMOUNT,
    unknown: [given.region, given.versus].filter((key) => key && !rowOf.has(key)),
  };
}
