// The site's page: each part follows the address, and each control changes only the address.

import mountChecklist from "krimi:/checklist.js";
import { element, provide, words } from "krimi:/common.js";
import mountSearch from "krimi:/search.js";
import { barsOf, drawChart, drawCourse, drawMap } from "krimi:/site/figures.js";
import { has, parcel } from "krimi:/site/parcels.js";
import { difference, figure, groupNames, known, number, percent, phrase, sentence, subtitle, veryLikely, withBounds } from "krimi:/site/phrases.js";
import { compared } from "krimi:/site/pooling.js";
import { chooseGroups, core, currentView, go } from "krimi:/site/view.js";
import mountTable from "krimi:/table.js";

const page = document.getElementById("page");
const part = (id) => document.getElementById(id);
const say = (id, ...sentences) => part(id).replaceChildren(...sentences.filter(Boolean).flatMap((said) => [said, " "]));
const money = (view, value, spec) => phrase(view, "money", { amount: number(view, value, spec) });
provide("search", () => core.search);

function search(view, id, label, row, parameter) {
  const { placeholder, nothing } = view.texts.labels;
  const data = { regions: "search", name: core.names[row], label, placeholder, nothing };
  mountSearch({ data, parentElement: part(id), setTriggerValue: (_, key) => go({ [parameter]: key }) });
}

function showGroups(view) {
  const { labels, groups } = view.texts;
  const branch = (code, name, share) => ({ code, name, share: percent(view, 100 * share), classes: [] });
  const data = {
    groups: core.groups.map(({ code, share }, at) => branch(code, groups[at], share)),
    all: branch("", labels.all, 1),
    value: (view.chosen ?? []).map((at) => core.groups[at].code),
    summary: view.chosen ? phrase(view, "groupsShare", { percent: 100 * view.share }) : labels.groupsAll,
    only: labels.only,
  };
  mountChecklist({ data, parentElement: part("groups"), setTriggerValue: (_, codes) => chooseGroups(codes) });
  if (view.chosen) say("chosen", sentence(view, "chosen", { names: groupNames(view) }));
}

function showAnswer(view) {
  const { region, table, texts } = view;
  const [name, at] = [core.names[region], (column) => table[column]?.[region]];
  const unknown = view.unknown.map((key) => sentence(view, "unknown", { key }));
  if (!known(at("index"))) return say("answer", ...unknown, sentence(view, "noIndex", { name }));
  const level = region === core.rules.reference
    ? [sentence(view, "isReference", { name })]
    : [
        difference(view, at("index") / 100, at("verdict"), name, texts.labels.reference),
        sentence(view, "level", { index: at("index"), interval: veryLikely(view, at("lower"), at("upper")) }),
      ];
  const rank = () => ({ rank: at("rank"), count: table.rank.filter(known).length, interval: veryLikely(view, at("best"), at("worst"), ",.0f") });
  const cost = () => ({ cost: money(view, at("cost"), core.costFormat), interval: veryLikely(view, at("cost_lower"), at("cost_upper"), core.costFormat) });
  say(
    "answer",
    ...unknown,
    ...level,
    table.rank && (known(at("rank")) ? sentence(view, "ranks", rank()) : sentence(view, "noRank")),
    at("quoted") ? sentence(view, "collected", { share: percent(view, 100 - 100 * at("imputed_share"), ".0f") }) : sentence(view, "notCollected"),
    table.cost && sentence(view, "cost", cost()),
  );
}

async function showLevels(view) {
  const levels = await parcel("levels");
  const title = (part("levels-title").textContent = phrase(view, "groupsOf", { name: core.names[view.region] }));
  const rows = (view.chosen ?? [...levels.keys()])
    .map((at) => ({ name: view.texts.groups[at], ...Object.fromEntries(Object.entries(levels[at]).map(([bound, values]) => [bound, values[view.region]])) }))
    .sort((a, b) => b.index - a.index);
  const of = (name) => rows.map((row) => row[name]);
  const columns = () => [[view.texts.labels.group, of("name")], ...withBounds(view, { index: of("index"), lower: of("lower"), upper: of("upper") })];
  return drawChart(part("levels"), barsOf(view, rows, part("levels").clientWidth), figure(view, "levels", { title }, columns));
}

async function showComparison(view) {
  const { region, versus, amount, table, texts } = view;
  search(view, "first", texts.labels.first, region, "region");
  search(view, "second", texts.labels.second, versus, "versus");
  if (+part("amount").value !== amount) part("amount").value = amount;
  part("amount").onchange = ({ target }) => (target.value > 0 ? go({ amount: target.value }) : (target.value = amount));
  part("swap").onclick = () => go({ region: core.keys[versus], versus: core.keys[region] });
  const empty = [region, versus].find((row) => !known(table.index[row]));
  if (empty !== undefined) return say("comparison", sentence(view, "noIndex", { name: core.names[empty] }));
  if (region === versus) return say("comparison", sentence(view, "sameRegion"));
  const { ratio, lower, upper, verdict } = compared(await view.imputations(), table.index, region, versus, core.rules);
  const [a, b, spec] = [core.names[region], core.names[versus], amount >= 500 ? ",.0f" : ",.2f"];
  const there = money(view, amount / ratio, spec) + veryLikely(view, amount / upper, amount / lower, spec);
  say("comparison", difference(view, ratio, verdict, a, b), sentence(view, "worth", { given: money(view, amount, spec), a, b, there }));
}

async function showCourse(view) {
  const course = await parcel("course");
  const kind = Object.hasOwn(course.kinds, view.course) ? view.course : "index";
  for (const choice of page.querySelectorAll("[name=course]")) Object.assign(choice, { checked: choice.value === kind, onchange: () => go({ course: choice.value }) });
  const title = (part("course-title").textContent = phrase(view, "courseOf", { name: core.names[view.region] }));
  return drawCourse(view, part("course"), course, kind, title);
}

async function showMethods(view) {
  const { results, texts } = await parcel("methods");
  const drawn = [...page.querySelectorAll(".method")].flatMap((column, at) => {
    const [table, { charts, poster }, shows] = [results[at], texts[view.language][at], (name) => column.querySelector(`[data-shows=${name}]`)];
    const [index, lower, upper] = ["index", "lower", "upper"].map((bound) => number(view, table[bound][view.region]));
    const bounds = lower === upper ? "" : element("span", {}, `(${lower}–${upper})`);
    column.querySelector(".krimi-selected").replaceChildren(`${core.names[view.region]} `, element("strong", {}, index), " ", bounds);
    const fresh = Object.entries(charts).filter(([name]) => !shows(name).firstChild);
    return [
      drawMap(view, shows("map"), `method-${at}`, table, poster, 340),
      ...fresh.map(([name, { chart, figure: about }]) => drawChart(shows(name), structuredClone(chart), provide(`${name}-${at}`, () => about))),
    ];
  });
  return Promise.all(drawn);
}

function showTable(view) {
  const { table, texts: { labels, verdicts } } = view;
  const decimals = +(core.costFormat?.match(/\d/)[0] ?? 0);
  const columns = [
    [labels.rank, table.rank, 0],
    [labels.region, core.names],
    [labels.index, table.index, 1],
    [labels.lower, table.lower, 1],
    [labels.upper, table.upper, 1],
    [labels.verdict, table.verdict.map((verdict, row) => (known(table.index[row]) ? verdicts[verdict] : ""))],
    [labels.best, table.best, 0],
    [labels.worst, table.worst, 0],
    ...["cost", "cost_lower", "cost_upper"].map((name) => [labels[name], table[name], decimals]),
    [`${labels.surveyed} (%)`, table.imputed_share.map((share) => 100 - 100 * share), 0],
  ].filter(([, values]) => values);
  const order = [...core.keys.keys()].sort((a, b) => (table.index[b] ?? 0) - (table.index[a] ?? 0));
  const sorted = (values) => order.map((row) => (Number.isNaN(values[row]) ? null : values[row]));
  const data = {
    heads: columns.map(([label, , digits]) => ({ label, decimals: digits })),
    content: { cells: columns.map(([, values]) => sorted(values)), keys: sorted(core.keys) },
    selected: core.keys[view.region],
    language: view.language,
    description: labels.table,
    figure: figure(view, "table", { subtitle: subtitle(view) }, () => [[labels.key, core.keys], ...columns].map(([label, values]) => [label, sorted(values)])),
    height: 520,
    words: view.texts.table,
  };
  part("table").querySelector(".plain")?.remove();
  mountTable({ data, parentElement: part("table"), setTriggerValue: (_, region) => go({ region }) });
}

function speak({ language, texts }) {
  if (document.documentElement.lang !== language) {
    Object.assign(document, { title: texts.title }).documentElement.lang = language;
    page.innerHTML = texts.page;
    page.querySelector(`[data-language][lang=${language}]`).focus({ preventScroll: true });
  }
  Object.assign(words, texts.tools);
}

page.addEventListener("click", (event) => {
  const link = event.target.closest("nav a");
  if (link) event.preventDefault(), go({ view: link.hash.split("=")[1] }), part(link.hash.slice(1)).scrollIntoView();
  if (event.target.matches("[data-language]")) go({ lang: event.target.lang });
  if (event.target.id === "reset") go({ groups: null });
});

let section;
async function show() {
  const view = await currentView();
  page.ariaBusy = "true";
  speak(view);
  page.classList.add("live");
  page.classList.toggle("chosen", Boolean(view.chosen));
  part("subtitle").textContent = subtitle(view);
  search(view, "region", view.texts.labels.find, view.region, "region");
  if (has("parts")) showGroups(view);
  showAnswer(view);
  showTable(view);
  const optional = { levels: showLevels, imputations: showComparison, course: showCourse, methods: showMethods };
  const map = drawMap(view, part("map"), "map", view.table, { subtitle: subtitle(view) }, 640);
  await Promise.all([map, ...Object.entries(optional).flatMap(([name, draw]) => (has(name) ? [draw(view)] : []))]);
  if (view.section !== section) part(`view=${view.section}`)?.scrollIntoView();
  section = view.section;
  page.ariaBusy = "false";
}

// One view after the other, so that a slow one never paints over a later one.
let shown = show();
addEventListener("hashchange", () => (shown = shown.then(show, show)));
