// A table that sorts and searches in the browser, and draws a long list a part at a time.

const { figureTools, folded } = await import(new URL(`./common.js${new URL(import.meta.url).search}`, import.meta.url));

const ROWS_AT_ONCE = 150;
const SEARCH_FROM_ROWS = 30;

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function formatter({ decimals, percent, signed, chance }, language) {
  if (decimals === undefined) return (text) => text ?? "";
  const { format } = new Intl.NumberFormat(language, {
    style: percent ? "percent" : "decimal",
    signDisplay: signed ? "exceptZero" : "negative",
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
  });
  return (value) => {
    if (value === null) return "–";
    if (chance && (value > 0.99 || value < 0.01)) return value > 0.99 ? `> ${format(0.99)}` : `< ${format(0.01)}`;
    return format(value).replace("-", "−");
  };
}

function visibleRows({ cells, data, sort, search }) {
  let rows = [...(cells[0] ?? []).keys()];
  if (search) {
    const texts = cells.filter((_, column) => data.heads[column].decimals === undefined);
    rows = rows.filter((row) => texts.some((column) => folded(column[row] ?? "").includes(search)));
  }
  const values = cells[sort?.column];
  if (!values) return rows;
  const numeric = data.heads[sort.column].decimals !== undefined;
  const compare = numeric ? (a, b) => a - b : new Intl.Collator(data.language, { numeric: true }).compare;
  return rows.sort(
    (a, b) => (values[a] === null) - (values[b] === null) || sort.sign * compare(values[a], values[b]),
  );
}

function headCell(state, head, column) {
  const numeric = head.decimals !== undefined;
  const button = element("button", { type: "button", title: head.help ?? "" }, head.label);
  button.dataset.focus = `head-${column}`;
  button.onclick = () => {
    const sign = state.sort?.column === column ? -state.sort.sign : numeric ? -1 : 1;
    state.sort = { column, sign };
    draw(state);
    state.scroller.scrollTop = 0;
  };
  const cell = element("th", { scope: "col", className: numeric ? "number" : "" }, button);
  if (state.sort?.column === column) cell.ariaSort = state.sort.sign > 0 ? "ascending" : "descending";
  return cell;
}

function bodyRow(state, row, formats) {
  const { data, cells, keys } = state;
  const nameColumn = keys ? Math.max(0, data.heads.findIndex((head) => head.decimals === undefined)) : -1;
  const line = element("tr");
  data.heads.forEach((head, column) => {
    let content = formats[column](cells[column][row]);
    if (column === nameColumn) {
      content = element("button", { type: "button" }, content);
      content.dataset.focus = `row-${row}`;
    }
    line.append(element("td", { className: head.decimals === undefined ? "" : "number" }, content));
  });
  if (keys) {
    line.onclick = () => state.select(keys[row]);
    if (keys[row] === data.selected) line.ariaCurrent = "true";
  }
  return line;
}

function draw(state) {
  const { data, scroller } = state;
  const rows = visibleRows(state);
  const formats = data.heads.map((head) => formatter(head, data.language));
  const focused = scroller.contains(document.activeElement) && document.activeElement.dataset.focus;
  const table = element(
    "table",
    { ariaLabel: data.description },
    element("thead", {}, element("tr", {}, ...data.heads.map((head, at) => headCell(state, head, at)))),
    element("tbody", {}, ...rows.slice(0, state.limit).map((row) => bodyRow(state, row, formats))),
  );
  scroller.replaceChildren(table);
  if (!rows.length) scroller.append(element("p", {}, data.words.empty));
  if (rows.length > state.limit) {
    const more = element("button", { type: "button", className: "more" }, data.words.more);
    more.dataset.focus = "more";
    more.onclick = () => {
      state.limit *= 3;
      draw(state);
    };
    scroller.append(more);
  }
  state.count.textContent = `${data.words.rows}: ${rows.length.toLocaleString(data.language)}`;
  if (focused) scroller.querySelector(`[data-focus="${focused}"]`)?.focus({ preventScroll: true });
}

function create(parent) {
  const state = { sort: null, search: "", limit: ROWS_AT_ONCE };
  state.input = element("input", { type: "search" });
  state.input.oninput = () => {
    state.search = folded(state.input.value.trim());
    draw(state);
  };
  state.count = element("span");
  state.tools = element("div", { className: "tools", hidden: true }, state.input, state.count);
  state.scroller = element("div", { className: "scroller", tabIndex: 0, role: "group" });
  const download = figureTools({ address: () => state.wanted.figure });
  state.root = element("div", { className: "krimi-table" }, state.tools, state.scroller, download);
  parent.append(state.root);
  // On paper there is no button for further rows.
  addEventListener("beforeprint", () => state.root.isConnected && state.cells && draw(Object.assign(state, { limit: Infinity })));
  return state;
}

async function update(state, data) {
  state.root.ariaBusy = "true";
  const content = typeof data.content === "string" ? await (await fetch(data.content)).json() : data.content;
  if (state.wanted !== data) return;
  const moved = data.selected !== state.data?.selected;
  Object.assign(state, content, { data });
  state.tools.hidden = (state.cells[0]?.length ?? 0) < SEARCH_FROM_ROWS;
  if (state.tools.hidden) state.search = state.input.value = "";
  state.input.placeholder = state.input.ariaLabel = data.words.search;
  state.scroller.ariaLabel = data.description;
  state.scroller.style.maxHeight = `${data.height}px`;
  draw(state);
  const row = moved && state.scroller.querySelector("tr[aria-current]");
  const offset = row ? row.offsetTop - state.scroller.scrollTop : null;
  if (row && (offset < 40 || offset > data.height - 30)) state.scroller.scrollTop = row.offsetTop - data.height / 2;
  state.root.ariaBusy = "false";
}

export default function ({ data, parentElement, setTriggerValue }) {
  if (!parentElement.krimiTable?.root.isConnected) parentElement.krimiTable = create(parentElement);
  const state = parentElement.krimiTable;
  state.select = (key) => setTriggerValue("event", key);
  state.wanted = data;
  update(state, data);
}
