"use strict";
// Elements and axes. Text enters the page only as text nodes.

const SVG = "http://www.w3.org/2000/svg";

function fill(node, parent, attributes, text) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

const element = (parent, tag, attributes = {}, text) => fill(document.createElement(tag), parent, attributes, text);
const shape = (parent, tag, attributes = {}, text) => fill(document.createElementNS(SVG, tag), parent, attributes, text);

const own = (object, key) => (Object.hasOwn(object, key) ? object[key] : undefined);
const nearest = (values, target) =>
  values.reduce((best, value, i) => (Math.abs(value - target) < Math.abs(values[best] - target) ? i : best), 0);

function format(value, digits = 7) {
  if (value === null || value === undefined) return "undefined";
  const short = Number(value.toPrecision(digits));
  const plain = short === 0 || (Math.abs(short) >= 1e-4 && Math.abs(short) < 1e6);
  return (plain ? String(short) : short.toExponential()).replace(/^-/, "−");
}

// The range of the values with a margin. Rounding noise is not blown up to fill the frame.
function limits(values, margin = 0.07) {
  let low = Infinity, high = -Infinity;
  for (const value of values) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [-1, 1];
  const size = Math.max(Math.abs(low), Math.abs(high));
  const room = high - low > 1e-9 * size ? margin * (high - low) : 0.1 * size || 1;
  return [low - room, high + room];
}

function ticks([low, high], count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const values = Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
  return values.length < 2 && count >= 2 && count < 5 ? ticks([low, high], 1.3 * count) : values;
}

// Draws axes in `svg`, and gives the clipped area inside them with the maps between values and pixels.
// `inner` may give the area's width, and the room above it. Without labels there is only the area.
function chart(svg, [width, height], ranges, labels, inner = {}) {
  const top = inner.top ?? 10, h = height - top - 40;
  const values = ticks(ranges[1], Math.max(h < 80 ? 2 : 3, h / 45));
  const left = 30 + 7 * Math.max(3, ...values.map((value) => format(value, 13).length));
  const w = inner.width ?? width - left - 12;
  const [[x0, x1], [y0, y1]] = ranges;
  const x = (value) => ((value - x0) / (x1 - x0)) * w, y = (value) => ((y1 - value) / (y1 - y0)) * h;
  const invert = (px, py) => [x0 + (px / w) * (x1 - x0), y1 - (py / h) * (y1 - y0)];
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  if (labels.length) shape(svg, "rect", { class: "frame", x: left, y: top, width: w, height: h });
  const area = shape(svg, "svg", { x: left, y: top, width: w, height: h });
  const axes = { area, x, y, invert, left, top, width: w, height: h };
  if (!labels.length) return axes;
  const longest = Math.max(...ticks(ranges[0], 4).map((value) => format(value, 13).length));
  for (const value of ticks(ranges[0], Math.max(w < 70 ? 1 : 2, w / Math.max(55, 10 * longest + 20)))) {
    shape(area, "line", { class: "grid", x1: x(value), x2: x(value), y2: h });
    shape(svg, "text", { class: "tick", x: left + x(value), y: top + h + 16, "text-anchor": "middle" }, format(value, 13));
  }
  for (const value of values) {
    shape(area, "line", { class: "grid", y1: y(value), y2: y(value), x2: w });
    shape(svg, "text", { class: "tick", x: left - 5, y: top + y(value) + 4, "text-anchor": "end" }, format(value, 13));
  }
  shape(svg, "text", { x: left + w / 2, y: height - 5, "text-anchor": "middle" }, labels[0]);
  shape(svg, "text", { transform: `translate(13 ${top + h / 2}) rotate(-90)`, "text-anchor": "middle" }, labels[1]);
  return axes;
}

// A path through the points, with a gap wherever a value is undefined.
function trace(axes, xs, ys) {
  const known = (i) => i >= 0 && xs[i] !== null && ys[i] !== null;
  const step = (i) => `${known(i - 1) ? "L" : "M"}${axes.x(xs[i]).toFixed(1)} ${axes.y(ys[i]).toFixed(1)}`;
  return xs.map((_, i) => (known(i) ? step(i) : "")).join("");
}
