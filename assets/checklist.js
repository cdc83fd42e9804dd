// The groups of the basket with their weights, each of which opens to its classes.

const { element } = await import(new URL(`./common.js${new URL(import.meta.url).search}`, import.meta.url));

const leaves = (group) => (group.classes.length ? group.classes : [group]);

// A group stands for all its classes.
function codes({ data, ticked }) {
  return data.groups.flatMap((group) => {
    const own = leaves(group).filter(({ code }) => ticked.has(code));
    return own.length === leaves(group).length ? [group.code] : own.map(({ code }) => code);
  });
}

function change(list, parts, on, alone = false) {
  const ticked = new Set(alone ? [] : list.ticked);
  for (const { code } of parts) ticked[on ? "add" : "delete"](code);
  if (ticked.size) list.send(codes(Object.assign(list, { ticked })));
  refresh(list);
}

function refresh(list) {
  for (const [box, parts] of list.boxes) {
    const count = parts.filter(({ code }) => list.ticked.has(code)).length;
    Object.assign(box, { checked: count === parts.length, indeterminate: count > 0 && count < parts.length });
  }
}

function line(list, { name, share }, parts) {
  const box = element("input", { type: "checkbox" });
  box.onchange = () => change(list, parts, box.checked);
  list.boxes.push([box, parts]);
  const only = element("button", { type: "button", title: list.data.only, "aria-label": `${list.data.only}: ${name}` }, share);
  only.onclick = () => change(list, parts, true, true);
  return element("div", { class: "line" }, element("label", {}, box, element("span", {}, name)), only);
}

function build(list) {
  const { data } = list;
  list.boxes = [];
  const groups = data.groups.map((group) => {
    const item = element("div", {}, line(list, group, leaves(group)));
    if (group.classes.length) {
      const summary = element("summary", { "aria-label": `${data.classes}: ${group.name}` });
      item.append(element("details", {}, summary, ...group.classes.map((part) => line(list, part, [part]))));
    }
    return item;
  });
  list.body.replaceChildren(line(list, data.all, data.groups.flatMap(leaves)), ...groups);
}

export default function ({ data, parentElement, setTriggerValue }) {
  if (!parentElement.krimiList?.root.isConnected) {
    const [summary, body] = [element("summary"), element("div", { class: "groups" })];
    const root = parentElement.appendChild(element("details", { class: "krimi-checklist" }, summary, body));
    parentElement.krimiList = { root, summary, body };
  }
  const list = Object.assign(parentElement.krimiList, { data, send: (chosen) => setTriggerValue("event", chosen) });
  list.summary.textContent = data.summary;
  if (list.built !== JSON.stringify(data.groups)) build(list);
  list.built = JSON.stringify(data.groups);
  const wanted = (...names) => !data.value.length || names.some((name) => data.value.includes(name));
  list.ticked = new Set(data.groups.flatMap((group) => leaves(group).filter(({ code }) => wanted(code, group.code)).map(({ code }) => code)));
  refresh(list);
}
