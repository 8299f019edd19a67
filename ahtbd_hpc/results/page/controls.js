// What the mouse and the keys do, and the page's start.

const REACH = 25; // pixels within which a click finds a point
const SECONDS_A_SIMULATION = 8;

let drag;

// Symmetric solutions often share a spot: clicking it again moves on to the next of them.
function click([x, y]) {
  const near = [];
  for (const { result, branch, xs, ys } of tracks()) {
    xs.forEach((value, position) => {
      const [px, py] = pixel([value, ys[position]]), id = branch.special[position];
      const distance = Math.hypot(px - x, py - y) - (id === undefined ? 0 : 5);
      if (!(distance < REACH)) return;
      const same = (other) => (id === undefined ? other.branch === branch && other.position === position : other.id === id);
      const listed = near.some((other) => other.result === result && same(other) && other.distance < distance + 0.5);
      if (!listed) near.push({ result, branch, position, distance, id });
    });
  }
  const least = near.reduce((best, { distance }) => Math.min(best, distance), REACH);
  const tied = near.filter(({ distance }) => distance < least + 0.5);
  const current = tied.findIndex(({ branch, position }) => branch === choice?.branch && position === choice.position);
  const next = tied[(current + 1) % tied.length];
  if (next) choose(next.result, next.branch, next.position);
}

function show(wanted) {
  const resolvable = ([low, high]) => high - low > 1e-11 * Math.max(Math.abs(low), Math.abs(high)) && high - low < 1e300;
  if (wanted.every(resolvable)) ranges = wanted;
  draw();
}

function zoom(factor, centre = ranges.map(([low, high]) => (low + high) / 2)) {
  show(ranges.map((range, axis) => range.map((end) => centre[axis] + factor * (end - centre[axis]))));
}

function pointer(event) {
  const box = diagram.getBoundingClientRect();
  return [event.clientX - box.left - axes.left, event.clientY - box.top - axes.top];
}

function listen() {
  const wheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoom(Math.exp(Math.max(-1, Math.min(1, pixels / 400))), axes.invert(...pointer(event)));
  };
  diagram.addEventListener("wheel", wheel, { passive: false });
  diagram.onpointerdown = (event) => {
    if (event.button) return;
    drag = { from: pointer(event), screen: [event.clientX, event.clientY], axes, ranges, box: event.shiftKey };
    diagram.setPointerCapture(event.pointerId);
  };
  diagram.onpointermove = (event) => {
    if (!drag) return;
    const [x, y] = drag.from, dx = event.clientX - drag.screen[0], dy = event.clientY - drag.screen[1];
    if (!drag.corners && Math.hypot(dx, dy) < 4) return;
    const [from, to] = (drag.corners = [drag.axes.invert(x, y), drag.axes.invert(x + dx, y + dy)]);
    if (!drag.box) return show(drag.ranges.map((range, axis) => range.map((end) => end + from[axis] - to[axis])));
    draw();
    const box = { x: Math.min(x, x + dx), y: Math.min(y, y + dy), width: Math.abs(dx), height: Math.abs(dy) };
    shape(axes.area, "rect", { class: "box", ...box });
  };
  diagram.onpointerup = () => {
    if (drag && !drag.corners) click(drag.from);
    else if (drag?.box) show([0, 1].map((axis) => drag.corners.map((corner) => corner[axis]).sort((a, b) => a - b)));
    drag = undefined;
  };
  diagram.onpointercancel = () => (drag = undefined);
  document.onkeydown = (event) => {
    const position = choice?.position + own({ ArrowRight: 1, ArrowLeft: -1 }, event.key);
    if (["SELECT", "INPUT"].includes(event.target.tagName) || choice?.branch?.unstable[position] === undefined) return;
    choose(choice.result, choice.branch, position);
  };
  document.getElementById("reset").onclick = reset;
  document.getElementById("zoom-in").onclick = () => zoom(0.5);
  document.getElementById("zoom-out").onclick = () => zoom(2);
  window.onresize = draw;
}

// Goes through the simulation's pictures in proportion to their times, from the chosen one or from the start.
function playSimulation({ target: button }) {
  const { result, branch, position } = choice, shown = withPreviews(result, branch);
  const times = shown.map((each) => branch.values[0][each]);
  let time = position < shown.at(-1) ? branch.values[0][position] : times[0];
  togglePlaying(button, (seconds) => {
    time += (seconds * (times.at(-1) - times[0])) / SECONDS_A_SIMULATION;
    const next = shown[nearest(times, time)];
    if (next !== undefined && next !== choice.position) choose(result, branch, next);
    return time < times.at(-1);
  });
}

selectors.forEach((select, axis) => {
  for (const name of DATA.quantities) element(select, "option", { value: name }, name);
  select.value = DATA.axes[axis];
  select.onchange = () => {
    reset();
    showDetails(choice);
  };
});
writeLegend();
writeDoubts();
writeTable();
listen();
reset();
chooseFirst();
if (choice?.result.simulation) element(document.querySelector(".controls"), "button", { id: "play" }, "Play").onclick = playSimulation;
