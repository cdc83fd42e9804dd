// Finds a region by its name or one of its towns, and forgives spelling.

const { element, folded, load } = await import(new URL(`./common.js${new URL(import.meta.url).search}`, import.meta.url));

const SHOWN = 40;

// The fewest edits that turn the typed text into a beginning of the word.
function edits(typed, word) {
  let row = [...Array(word.length + 1).keys()];
  for (const letter of typed) {
    const next = [row[0] + 1];
    for (let at = 0; at < word.length; at++) next.push(Math.min(next[at] + 1, row[at + 1] + 1, row[at] + (letter !== word[at])));
    row = next;
  }
  return Math.min(...row);
}

function matches(entries, text) {
  const typed = folded(text.trim());
  if (!typed) return entries.filter(({ town }) => !town).slice(0, 10 * SHOWN);
  const exact = ({ plain, town }) => {
    const at = plain.indexOf(typed);
    return at < 0 ? null : (plain === typed ? 0 : at === 0 ? 1 : 3) + (town ? 1.5 : 0);
  };
  const near = ({ plain, town }) => {
    const count = edits(typed, plain.slice(0, typed.length + 2));
    return count > (typed.length > 6 ? 2 : 1) ? null : count + (town ? 0.5 : 0);
  };
  // An official name may say more than the map's, as "Colombo District" does.
  const within = ({ plain }) => (plain.length > 3 && ` ${typed} `.includes(` ${plain} `) ? -plain.length : null);
  for (const distance of typed.length > 3 ? [exact, near, within] : [exact]) {
    const found = entries.map((entry) => [distance(entry), entry]).filter(([far]) => far !== null).sort((a, b) => a[0] - b[0]);
    const best = new Map();
    for (const [, entry] of found) if (!best.has(entry.key)) best.set(entry.key, entry);
    if (best.size) return [...best.values()].slice(0, SHOWN);
  }
  return [];
}

const prepare = (regions) =>
  regions.flatMap(([key, name, towns]) => [null, ...towns].map((town) => ({ key, name, town, plain: folded(town ?? name) })));

function show(box, found, active = 0) {
  Object.assign(box, { found, active });
  const options = (found ?? []).map(({ key, name, town }, at) => {
    const option = element("li", { role: "option", id: `${box.list.id}-${at}`, "aria-selected": `${at === active}` }, name);
    if (town) option.append(" ", element("small", {}, town));
    option.onpointerdown = (event) => event.preventDefault();
    option.onclick = () => choose(box, key, name);
    return option;
  });
  box.list.replaceChildren(...(options.length || !found ? options : [element("li", { role: "option", "aria-disabled": "true" }, box.data.nothing)]));
  box.list.hidden = !found;
  box.input.ariaExpanded = `${Boolean(found)}`;
  box.input.setAttribute("aria-activedescendant", options[active]?.id ?? "");
  options[active]?.scrollIntoView({ block: "nearest" });
}

function choose(box, key, name) {
  box.shown = box.input.value = name;
  show(box, null);
  box.select(key);
}

function create(parent) {
  const id = `search-${Math.random().toString(36).slice(2)}`;
  const box = { label: element("label", { for: id }), list: element("ul", { role: "listbox", id: `${id}-list`, hidden: "" }) };
  box.input = element("input", { id, type: "search", role: "combobox", autocomplete: "off", "aria-expanded": "false", "aria-controls": box.list.id });
  const find = async (text) => {
    const entries = await load(box.data.regions, prepare);
    if (document.activeElement === box.input) show(box, matches(entries, text ?? box.input.value));
  };
  box.input.onclick = () => (box.input.select(), find(""));
  box.input.oninput = () => (!box.input.value && box.data.optional && box.shown ? choose(box, "", "") : find());
  box.input.onblur = () => ((box.input.value = box.shown), show(box, null));
  box.input.onkeydown = (event) => {
    const [step, entry] = [{ ArrowDown: 1, ArrowUp: -1 }[event.key], box.found?.[box.active]];
    if (step && entry) show(box, box.found, (box.active + step + box.found.length) % box.found.length);
    else if (step) find("");
    else if (event.key === "Enter" && entry) choose(box, entry.key, entry.name);
    else if (event.key === "Escape") show(box, null);
    else return;
    event.preventDefault();
  };
  box.root = parent.appendChild(element("div", { class: "krimi-search" }, box.label, box.input, box.list));
  return box;
}

export default function ({ data, parentElement, setTriggerValue }) {
  if (!parentElement.krimiSearch?.root.isConnected) parentElement.krimiSearch = create(parentElement);
  const box = Object.assign(parentElement.krimiSearch, { data, select: (key) => setTriggerValue("event", key) });
  box.label.textContent = box.list.ariaLabel = data.label;
  box.input.placeholder = data.placeholder;
  box.root.style.maxWidth = data.width ? `${data.width}px` : "";
  if (box.shown !== data.name && !box.found) box.input.value = data.name;
  box.shown = data.name;
}
