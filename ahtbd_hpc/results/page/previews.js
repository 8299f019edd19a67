// The pictures of a solution, a mode or an orbit. Each is drawn once, and then shows any of its frames.

const DATA = JSON.parse(document.getElementById("data").textContent);
const PANEL_WIDTH = 260, WIDE_PANEL = 520;
const SECONDS_A_PERIOD = 3;

let animation; // the one thing that plays

function stopPlaying() {
  cancelAnimationFrame(animation?.request);
  if (animation) animation.button.textContent = "Play";
  animation = undefined;
}

// Starts or stops calling `advance` with the seconds since its last call, for as long as it gives true.
function togglePlaying(button, advance) {
  const wasPlaying = animation?.button === button;
  stopPlaying();
  if (wasPlaying) return;
  const mine = (animation = { button });
  const tick = (now) => {
    const goesOn = advance(Math.min(now - (mine.before ?? now), 200) / 1000);
    mine.before = now;
    if (goesOn) mine.request = requestAnimationFrame(tick);
    else stopPlaying();
  };
  button.textContent = "Pause";
  mine.request = requestAnimationFrame(tick);
}

function showPreview(panel, result, preview) {
  element(panel, "h3", {}, preview.caption);
  const player = preview.period && element(panel, "div", { class: "controls" });
  const numbers = element(panel, "p"), row = element(panel, "div", { class: "panels" });
  const views = preview.panels.map((content) => {
    const svg = shape(row, "svg", { class: "field" }), layout = result.panels[content.axes];
    return content.colours ? drawImage(svg, layout, content, result.maps[content.colours]) : drawProfile(svg, layout, content);
  });
  views.push((frame) => (numbers.textContent = preview.numbers.map(([name, values]) => `${name} = ${format(values[frame])}`).join(", ")));
  views.forEach((view) => view(0));
  if (player) addPlayer(player, preview, views, drawSeries(row, preview));
}

function addPlayer(parent, { period, times }, views, cursors) {
  const button = element(parent, "button", { id: "play" }, "Play");
  const slider = element(parent, "input", { type: "range", min: 0, max: 1, step: "any", value: 0, "aria-label": "Time" });
  const clock = element(parent, "span", { id: "clock" });
  const show = () => {
    const time = slider.valueAsNumber * period, frame = nearest([...times, period], time) % times.length;
    views.forEach((view) => view(frame));
    cursors.forEach((cursor) => cursor(time));
    clock.textContent = `t = ${format(time, 3)}`;
  };
  slider.oninput = show;
  button.onclick = () =>
    togglePlaying(button, (seconds) => {
      slider.value = (slider.valueAsNumber + seconds / SECONDS_A_PERIOD) % 1;
      show();
      return true;
    });
  show();
}

// The chosen measure over a period, and against another measure. Gives the functions that move their dots.
function drawSeries(row, { period, seriesTimes, series }) {
  const chosen = document.getElementById("measure").value, times = [...seriesTimes, period];
  const closed = series.map(([name, values]) => ({ name, values: [...values, values[0]] }));
  const [first, second] = closed.sort((a, b) => (b.name === chosen) - (a.name === chosen));
  const pairs = [first && [{ name: "time", values: times }, first], second && [second, first]].filter(Boolean);
  return pairs.map((pair) => {
    const [xs, ys] = pair.map(({ values }) => values);
    const svg = shape(row, "svg", { class: "series" });
    const axes = chart(svg, [PANEL_WIDTH, 170], [limits(xs), limits(ys)], pair.map(({ name }) => name));
    shape(axes.area, "path", { class: "curve", "stroke-width": 1.6, stroke: DATA.colours[0], d: trace(axes, xs, ys) });
    const dot = shape(axes.area, "circle", { r: 4, fill: DATA.colours[1] });
    return (time) => {
      const after = Math.max(1, times.findIndex((each) => each >= time));
      const share = (time - times[after - 1]) / (times[after] - times[after - 1]);
      const between = (values) => values[after - 1] + share * (values[after] - values[after - 1]);
      dot.setAttribute("cx", axes.x(between(xs)));
      dot.setAttribute("cy", axes.y(between(ys)));
    };
  });
}

function drawProfile(svg, { label, x }, { name, frames }) {
  const axes = chart(svg, [PANEL_WIDTH, 170], [limits(x, 0), limits(frames.flat())], [label, name]);
  const curve = shape(axes.area, "path", { class: "curve", "stroke-width": 1.8, stroke: DATA.colours[0] });
  return (frame) => curve.setAttribute("d", trace(axes, x, frames[frame]));
}

// A long domain takes the panel's whole width. A view from outside has no axes.
function drawImage(svg, { labels, extent, aspect }, { name, frames, low, high, passed }, colours) {
  const whole = aspect < 0.6 ? WIDE_PANEL : PANEL_WIDTH, ranges = [extent.slice(0, 2), extent.slice(2)];
  const width = Math.min(whole - 125, 240 / aspect), height = Math.max(width * aspect, 30);
  svg.classList.toggle("wide", whole === WIDE_PANEL);
  const axes = chart(svg, [whole, height + 62], ranges, labels, { width, top: 22 });
  if (labels.length) shape(axes.area, "rect", { class: "outside", width, height });
  const image = shape(axes.area, "image", { width, height, preserveAspectRatio: "none" });
  const x = axes.left + width + 6, band = height / colours.length;
  colours.forEach((colour, i) => {
    const y = axes.top + height - (i + 1) * band;
    shape(svg, "rect", { x, y, width: 9, height: band + 0.5, fill: `rgb(${colour.map(Number)})` });
  });
  shape(svg, "text", { x: x + 12, y: axes.top + 9 }, (passed[1] ? "≥" : "") + format(high, 3));
  shape(svg, "text", { x: x + 12, y: axes.top + height }, (passed[0] ? "≤" : "") + format(low, 3));
  shape(svg, "text", { x: axes.left + width / 2, y: 15, "text-anchor": "middle", "font-weight": 600 }, name);
  return (frame) => image.setAttribute("href", `data:image/png;base64,${frames[frame]}`);
}
