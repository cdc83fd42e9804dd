// Paints a map on a canvas: fills, hatching, dots, outlines, and labels that do not overlap.

const INK = "#141c26";
const FONT = '"Source Sans", sans-serif';
const classOf = (classes, row) => classes.charCodeAt(row) - 48;

export function prepareShapes({ shapes, anchors }) {
  const boxes = [];
  const paths = shapes.map((rings) => {
    const [path, box] = [new Path2D(), [Infinity, Infinity, -Infinity, -Infinity]];
    for (const ring of rings) {
      for (let at = 0; at < ring.length; at += 2) {
        path[at ? "lineTo" : "moveTo"](ring[at], ring[at + 1]);
        for (const axis of [0, 1]) {
          box[axis] = Math.min(box[axis], ring[at + axis]);
          box[axis + 2] = Math.max(box[axis + 2], ring[at + axis]);
        }
      }
      path.closePath();
    }
    boxes.push(box);
    return path;
  });
  return { paths, boxes, anchors };
}

// A view turns the shapes' units into pixels.
export const onScreen = ([x, y], { scale, left, top }) => [left + x * scale, top + y * scale];

function inShapeUnits(context, view, draw) {
  context.save();
  context.transform(view.scale, 0, 0, view.scale, view.left, view.top);
  context.lineJoin = "round";
  draw((path, colour, pixels) => Object.assign(context, { strokeStyle: colour, lineWidth: pixels / view.scale }).stroke(path));
  context.restore();
}

function hatching(context, view) {
  const tile = Object.assign(document.createElement("canvas"), { width: 12, height: 12 });
  const pen = tile.getContext("2d");
  Object.assign(pen, { strokeStyle: "#ffffffa0", lineWidth: 1.8 }).stroke(new Path2D("M-1 13L13 -1M-1 1L1 -1M11 13L13 11"));
  const pattern = context.createPattern(tile, "repeat");
  pattern.setTransform(new DOMMatrix().scale(0.5 / view.scale));
  return pattern;
}

export function outline(context, { shapes }, view, rows, colour = INK) {
  inShapeUnits(context, view, (stroke) => {
    for (const row of rows) stroke(shapes.paths[row], "#fff", 4.5);
    for (const row of rows) stroke(shapes.paths[row], colour, 2.2);
  });
}

export function paint(context, map, view, room) {
  const { data, shapes } = map;
  const many = shapes.paths.length > 1000;
  inShapeUnits(context, view, (stroke) => {
    const stripes = data.hatched && hatching(context, view);
    shapes.paths.forEach((path, row) => {
      const colour = data.palette[classOf(map.classes, row)];
      Object.assign(context, { fillStyle: colour }).fill(path, "evenodd");
      if (stripes && data.hatched[row] === "1") Object.assign(context, { fillStyle: stripes }).fill(path, "evenodd");
      // Grid cells are stroked in their own colour, which closes the seams between them.
      if (!many || !data.named || view.zoom > 2) stroke(path, data.named ? "#46525f90" : colour, many ? 0.4 : 0.7);
    });
    for (const path of map.borders?.paths ?? []) stroke(path, "#46525fc8", 0.9);
  });
  data.dots.forEach(({ palette, classes, radius }, layer) =>
    map.dots[layer].forEach((point, row) => {
      context.beginPath();
      context.arc(...onScreen(point, view), radius, 0, 7);
      Object.assign(context, { fillStyle: classes ? palette[classOf(classes, row)] : INK }).fill();
      Object.assign(context, { strokeStyle: classes ? "#141c2696" : "#fff", lineWidth: classes ? 0.5 : radius / 3 }).stroke();
    }),
  );
  outline(context, map, view, data.outlined);
  label(context, map, view, room);
}

// In their order of rank, each at the first free spot around its region. One that finds none is left out.
function label(context, { data, shapes }, view, [width, height]) {
  const size = height < 280 ? 11.5 : 13;
  const taken = [];
  const free = ([x, y, w, h]) =>
    x >= 0 && y >= 0 && x + w <= width && y + h <= height &&
    taken.every(([a, b, c, d]) => x > a + c || a > x + w || y > b + d || b > y + h);
  Object.assign(context, { textBaseline: "top", lineJoin: "round" });
  const room = Math.max(3, Math.round((Math.min(width, height) * view.zoom) / 55));
  data.labels.forEach(([row, text, strong], rank) => {
    if (!strong && rank >= room) return;
    const [x, y] = onScreen(shapes.anchors[row], view);
    context.font = `${strong ? 700 : 600} ${size}px ${FONT}`;
    const [w, h] = [context.measureText(text).width + 2, size + 1];
    const middle = Math.min(Math.max(x - w / 2, 0), width - w);
    const spots = [[x + 5, y - h / 2], [x - w - 5, y - h / 2], [middle, y - h - 4], [middle, y + 5], [middle, y - 2 * h - 5], [middle, y + h + 6]];
    const spot = x >= 0 && x <= width && spots.find((corner) => free([...corner, w, h]));
    if (!spot) return;
    taken.push([...spot, w, h], [x - 2, y - 2, 4, 4]);
    context.beginPath();
    context.arc(x, y, 2, 0, 7);
    Object.assign(context, { strokeStyle: "#ffffffe6", fillStyle: INK, lineWidth: 3.2 }).stroke();
    context.fill();
    context.strokeText(text, spot[0] + 1, spot[1] + 1);
    context.fillText(text, spot[0] + 1, spot[1] + 1);
  });
  context.canvas.labels = taken.filter((_, at) => at % 2 === 0);
}

export function paintLegend(context, { palette, ticks, categories, key }, width, top) {
  Object.assign(context, { font: `13px ${FONT}`, textBaseline: "top", textAlign: "center" });
  const step = (width - 40) / (palette.length - 1);
  palette.slice(0, -1).forEach((colour, at) => {
    Object.assign(context, { fillStyle: colour }).fillRect(20 + at * step, top, step, 12);
    context.fillStyle = INK;
    if (categories) context.fillText(ticks[at], 20 + (at + 0.5) * step, top + 16, step - 4);
    else if (at) context.fillText(ticks[at - 1], 20 + at * step, top + 16, step);
  });
  context.fillText(key ?? "", width / 2, top + 34);
}
