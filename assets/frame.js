// The masthead, links between pages, and what maps need beyond deck.gl.

const asset = (name) => new URL(`./${name}${new URL(import.meta.url).search}`, import.meta.url);

function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value !== false) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

document.head.append(element("link", { rel: "stylesheet", href: asset("style.css") }));
const masthead = element("header", { class: "krimi-masthead" });
const tip = element("div", { class: "krimi-tip", role: "tooltip", hidden: "hidden" });
document.body.prepend(masthead);
document.body.append(tip);

let send = () => {};
let drawn = "";

// A changed setting replaces the address, so that "back" leads to the previous page.
const pushState = history.pushState.bind(history);
history.pushState = (state, unused, address) =>
  new URL(address, location).pathname === location.pathname
    ? history.replaceState(state, unused, address)
    : pushState(state, unused, address);

function target(link) {
  link.dataset.target ??= link.getAttribute("href");
  const address = new URL(link.dataset.target, location);
  return { page: address.pathname.split("/").pop(), parameters: Object.fromEntries(address.searchParams) };
}

// A link that is copied, or opened in a new tab, carries the current settings.
for (const type of ["pointerdown", "focusin"]) {
  document.addEventListener(type, (event) => {
    const link = event.target.closest?.("a.krimi-link");
    if (!link) return;
    const { page, parameters } = target(link);
    const current = Object.fromEntries(new URLSearchParams(location.search));
    link.href = `./${page}?${new URLSearchParams({ ...current, ...parameters })}`;
  });
}

function closeMenus(except) {
  for (const menu of masthead.querySelectorAll("details[open]")) if (menu !== except) menu.open = false;
}

document.addEventListener("click", (event) => {
  const link = event.target.closest?.("a.krimi-link");
  closeMenus(link ? null : event.target.closest?.("details"));
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  send(target(link));
});

masthead.addEventListener("keydown", (event) => {
  if (event.key !== "Escape") return;
  event.target.closest("details")?.querySelector("summary").focus();
  closeMenus();
});

function drawMasthead({ language, languages, page, tagline, menu, skip, sections }) {
  const link = (href, attributes, ...children) =>
    element("a", { class: "krimi-link", href, ...attributes }, ...children);
  const section = ([title, pages]) =>
    element(
      "details",
      { "data-current": pages.some(([path]) => path === page) },
      element("summary", {}, title),
      element(
        "div",
        {},
        ...pages.map(([path, name]) =>
          link(`./${path}`, { "data-page": path, "aria-current": path === page && "page" }, name),
        ),
      ),
    );
  const tongue = (code, name) =>
    link(`./${page}?lang=${code}`, { lang: code, "aria-current": code === language }, name);
  const skipper = element("button", { class: "skip" }, skip);
  skipper.onclick = () => {
    const title = document.querySelector('[data-testid="stMain"] h1');
    title?.setAttribute("tabindex", "-1");
    title?.focus();
  };
  masthead.replaceChildren(
    skipper,
    link(
      "./",
      { "data-brand": "brand" },
      element("img", { src: asset("logo.svg"), alt: "" }),
      element("strong", {}, "KriMI"),
      element("span", {}, tagline),
    ),
    element("nav", { "aria-label": menu }, ...sections.map(section)),
    element("div", { class: "languages" }, ...languages.map(([code, name]) => tongue(code, name))),
  );
}

// On an upright tablet the maps need the width more than the settings do.
// Under 768 pixels Streamlit folds the sidebar itself.
if (innerWidth >= 768 && innerWidth < 1000) {
  const waiting = new MutationObserver(() => {
    const open = '[data-testid="stSidebar"][data-collapsed="false"]';
    const button = document.querySelector(`${open} [data-testid="stSidebarCollapseButton"] button`);
    if (!button) return;
    waiting.disconnect();
    setTimeout(() => {
      button.click();
      // Streamlit would remember this as the reader's choice, also for a wide window.
      for (const key of Object.keys(localStorage)) if (key.startsWith("stSidebarCollapsed")) localStorage.removeItem(key);
    });
  });
  waiting.observe(document.body, { childList: true, subtree: true });
  document.addEventListener("click", (event) => {
    if (event.target.closest?.('[data-testid="stExpandSidebarButton"]')) waiting.disconnect();
  }, { capture: true });
}

// The wheel scrolls the page; with Ctrl, or as a pinch, it zooms the map.
document.addEventListener(
  "wheel",
  (event) => {
    if (!event.ctrlKey && !event.metaKey && event.target.closest?.(".stDeckGlJsonChart")) event.stopPropagation();
  },
  { capture: true, passive: true },
);

// A map's hover texts are fetched when they are first needed, and shown outside the map's clipped frame.
let hover = { source: null, content: null };
let pointer = { x: 0, y: 0 };

function placeTip() {
  const fitsRight = pointer.x + tip.offsetWidth + 24 < innerWidth;
  tip.style.left = `${Math.max(4, fitsRight ? pointer.x + 14 : pointer.x - tip.offsetWidth - 14)}px`;
  tip.style.top = `${Math.min(pointer.y + 14, innerHeight - tip.offsetHeight - 4)}px`;
}

for (const type of ["pointermove", "pointerdown"]) {
  document.addEventListener(type, (event) => {
    pointer = { x: event.clientX, y: event.clientY };
    if (!event.target.closest?.(".stDeckGlJsonChart")) tip.hidden = true;
    else if (!tip.hidden) placeTip();
  });
}
document.addEventListener("scroll", () => (tip.hidden = true), { capture: true, passive: true });

// deck.gl's own click gets lost when picking takes over 250 ms, as it does without a graphics card, and
// Streamlit answers it by dimming the other regions. So a click asks for a hover, and reports what that finds.
const DRAG_PIXELS = 6;
let pressedAt = pointer;
let clickedAt = null;
const near = (a, b) => Math.hypot(a.x - b.x, a.y - b.y) < DRAG_PIXELS;

document.addEventListener("pointerdown", () => (pressedAt = pointer));
document.addEventListener("click", ({ target, clientX, clientY }) => {
  if (!target.closest?.(".stDeckGlJsonChart") || !near(pressedAt, { x: clientX, y: clientY })) return;
  clickedAt = pressedAt;
  const canvas = target.closest(".stDeckGlJsonChart").querySelector("canvas");
  canvas?.dispatchEvent(new MouseEvent("mousemove", { bubbles: true, clientX, clientY }));
});

customElements.define(
  "krimi-tip",
  class extends HTMLElement {
    async connectedCallback() {
      const [source, map, row] = ["src", "map", "row"].map((name) => this.getAttribute(name));
      if (clickedAt && near(clickedAt, pointer)) send({ map, row: Number(row) });
      clickedAt = null;
      if (hover.source !== source) hover = { source, content: fetch(source).then((reply) => reply.json()) };
      // deck.gl leaves its tooltip in place, and only hides it, when the pointer meets no region.
      const holder = this.parentElement;
      holder.watcher ??= new MutationObserver(() => holder.style.display === "none" && (tip.hidden = true));
      holder.watcher.observe(holder, { attributeFilter: ["style"] });
      const { names, texts } = await hover.content;
      if (!this.isConnected || holder.style.display === "none") return;
      tip.replaceChildren(element("strong", {}, names[row] ?? ""), texts[row] ?? "");
      tip.hidden = false;
      placeTip();
    }
  },
);

export default function ({ data, setTriggerValue }) {
  send = (event) => setTriggerValue("event", event);
  document.documentElement.lang = data.language;
  if (drawn === JSON.stringify(data)) return;
  drawn = JSON.stringify(data);
  tip.hidden = true;
  drawMasthead(data);
}
