// What the scripts share: elements, forgiving text, and the tools of every figure.

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value !== false) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// München, Muenchen and Munchen are one word.
export const folded = (text) =>
  text.toLowerCase().replaceAll("ß", "ss").normalize("NFKD").replace(/\p{M}/gu, "").replace(/([aou])e/g, "$1");

const fetched = new Map();
export function load(address, prepare = (content) => content) {
  if (!fetched.has(address)) {
    if (fetched.size > 60) fetched.delete(fetched.keys().next().value);
    const content = fetch(address).then((reply) => reply.json()).then(prepare);
    content.catch(() => fetched.delete(address));
    fetched.set(address, content);
  }
  return fetched.get(address);
}

// The masthead fills these in the reader's language.
export const words = {};

// Tells every map and chart which region is under the pointer.
export const pointAt = (key) => document.dispatchEvent(new CustomEvent("krimi-point", { detail: key }));

const onPage = (selector) => document.querySelector(`[data-testid="stMain"] ${selector}`)?.textContent ?? "";

function save(blob, title, ending) {
  const stem = title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 60);
  const download = `${onPage(".krimi-simulated") ? "simulated-" : ""}${stem}.${ending}`;
  const href = URL.createObjectURL(blob);
  element("a", { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function csv([headings, ...rows], title) {
  const cell = (value) => {
    if (typeof value === "number") return Number.isFinite(value) ? `${+value.toPrecision(7)}`.replace(".", words.decimal) : "";
    const inert = `${value ?? ""}`.replace(/(^|[;,\t\r\n]"?)(?=[=+\-@])/g, "$1'");
    return `"${inert.replaceAll('"', '""')}"`;
  };
  const about = [[title, onPage(".krimi-subtitle")].filter(Boolean).join(" · ")];
  if (onPage(".krimi-simulated")) about.push("yes");
  const lines = [[...headings, ...["shows", "simulated"].slice(0, about.length)], ...rows.map((row) => [...row, ...about])];
  return new Blob(["\ufeff", lines.map((line) => line.map(cell).join(words.separator)).join("\r\n")], { type: "text/csv" });
}

function wrapped(context, text, width) {
  const lines = [];
  for (const word of text.split(" ").filter(Boolean)) {
    if (lines.length && context.measureText(`${lines.at(-1)} ${word}`).width < width) lines[lines.length - 1] += ` ${word}`;
    else lines.push(word);
  }
  return lines;
}

// A picture that stands alone: its title, what it shows, the mark on simulated prices, and the credits.
function poster(picture, title) {
  const [canvas, margin] = [element("canvas"), 40];
  const context = canvas.getContext("2d");
  const width = Math.max(picture.width, 1200);
  const block = (text, size, colour, weight = 400) => {
    const font = (context.font = `${weight} ${size}px "Source Sans", sans-serif`);
    return wrapped(context, text, width).map((line) => ({ line, font, colour, height: 1.35 * size }));
  };
  const above = [
    ...block(title, 40, "#1b2733", 700),
    ...block(onPage(".krimi-subtitle"), 26, "#4d5b69"),
    ...block(onPage(".krimi-simulated"), 26, "#7d3b00"),
  ];
  const parts = [...above, { height: picture.height + 40 }, ...block(onPage(".krimi-credits"), 18, "#4d5b69")];
  canvas.width = width + 2 * margin;
  canvas.height = parts.reduce((sum, { height }) => sum + height, 2 * margin);
  context.fillStyle = "#fff";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.textBaseline = "top";
  let top = margin;
  for (const { line, font, colour, height } of parts) {
    if (line) Object.assign(context, { font, fillStyle: colour }).fillText(line, margin, top);
    else context.drawImage(picture, (canvas.width - picture.width) / 2, top + 20);
    top += height;
  }
  return new Promise((done) => canvas.toBlob(done));
}

async function copyLink(button) {
  // Without encryption a browser offers no clipboard.
  if (!navigator.clipboard) return prompt(words.link, location.href);
  await navigator.clipboard.writeText(location.href);
  button.textContent = words.copied;
  setTimeout(() => (button.textContent = words.link), 1500);
}

// `figure` has a title(), a picture() as a canvas, and rows() with the headings first.
export function figureTools(figure) {
  const button = (tool, label, act) => {
    const node = element("button", { type: "button", "data-tool": tool }, label);
    node.onclick = () => act(node);
    return node;
  };
  return element(
    "div",
    { class: "krimi-tools" },
    button("link", words.link ?? "", copyLink),
    button("png", "PNG", async () => save(await poster(await figure.picture(), figure.title()), figure.title(), "png")),
    button("csv", "CSV", async () => save(csv(await figure.rows(), figure.title()), figure.title(), "csv")),
  );
}
