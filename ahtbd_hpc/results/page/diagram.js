// Draw the diagram, and keep what is chosen in it.

const diagram = document.getElementById("diagram");
const selectors = ["against", "measure"].map((id) => document.getElementById(id));
const SQUARE = "m-4 -4h8v8h-8z", DIAMOND = "m0 -5.5l5.5 5.5l-5.5 5.5l-5.5 -5.5z";
const CIRCLE = "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0 -8 0", PENTAGON = "m0 -5l4.8 3.5l-1.9 5.5h-5.8l-1.9 -5.5z";
const MARKERS = {
  branch: SQUARE,
  hopf: "m0 -5.5l5 9h-10z",
  cusp: DIAMOND,
  "bogdanov-takens": "m0 5.5l5 -9h-10z",
  bautin: PENTAGON,
  "fold-hopf": "m-5.5 0l9 5v-10z",
  "hopf-hopf": "m5.5 0l-9 5v-10z",
  "cycle-branch": SQUARE,
  "period-doubling": DIAMOND,
  torus: PENTAGON,
};
const ON_ORBITS = ["cycle-fold", "cycle-branch", "period-doubling", "torus"];
const RETRACED = 2; // pixels within which a dashed line counts as drawn already
const MAX_DOTS = 250; // more would merge into a line, and hide its dashes
const AREA_OF_A_LABEL = 130 ** 2; // in pixels; with less room than this, labels are thinned and markers shrink

const hidden = new Set(); // families
let ranges, axes, choice;

const colour = (number) => DATA.colours[number % DATA.colours.length];
const pick = (result, values) => selectors.map((select) => values[result.quantities.indexOf(select.value)] ?? null);
const inside = ([x, y]) => x >= 0 && x <= axes.width && y >= 0 && y <= axes.height;
const pixel = ([x, y]) => (x === null || y === null ? [NaN, NaN] : [axes.x(x), axes.y(y)]);
const edges = (holder) => (holder.highs ? [holder.highs, holder.lows] : [holder.values]);

// Each line of the diagram. A periodic branch has two: its orbits' greatest values, and their least.
function tracks() {
  return DATA.results.flatMap((result) =>
    result.branches
      .filter((branch) => !hidden.has(branch.family))
      .flatMap((branch) =>
        edges(branch).map((values, edge) => {
          const [xs, ys] = pick(result, values).map((column) => column ?? []);
          return { result, branch, edge, xs, ys };
        }),
      ),
  );
}

function marker(parent, type, [x, y], scale = 1) {
  const kind = type === "mark" ? "mark" : ON_ORBITS.includes(type) ? "orbital" : "";
  const transform = `translate(${x} ${y}) scale(${scale})`;
  return shape(parent, "path", { class: `special ${kind}`, transform, d: `M0 0${own(MARKERS, type) ?? CIRCLE}` });
}

const doubtMarker = (parent, [cx, cy]) => shape(parent, "circle", { class: "doubt", cx, cy, r: 7.5 });

function reset() {
  const shown = tracks();
  const drawn = (axis, other) => shown.flatMap((track) => track[axis].filter((_, i) => track[other][i] !== null));
  ranges = [limits(drawn("xs", "ys")), limits(drawn("ys", "xs"))];
  draw();
}

function draw() {
  diagram.replaceChildren();
  axes = chart(diagram, [diagram.clientWidth, diagram.clientHeight], ranges, selectors.map((select) => select.value));
  const shown = tracks().map((track) => ({ ...track, spots: track.xs.map((x, i) => pixel([x, track.ys[i]])) }));
  const withDots = shown.reduce((count, { spots }) => count + spots.filter(inside).length, 0) <= MAX_DOTS;
  shown.forEach((track, number) => track.edge && drawBand(shown[number - 1], track));
  drawDoubts(shown.filter((track) => !track.edge));
  const dashed = new Set();
  for (const track of shown) drawTrack(track, withDots, dashed);
  drawSpecial(shown);
  for (const key of choice ? ["highs", "lows"] : []) {
    const [cx, cy] = pixel(pick(choice.result, valuesOf(choice, key)));
    if (inside([cx, cy])) shape(axes.area, "circle", { class: "chosen", cx, cy, r: 9.5 });
  }
}

// The small squares that a stretch passes through, with a mark for its stability. None if it is far longer than the view.
function squares([x0, y0], [x1, y1], stability) {
  const count = Math.ceil(Math.hypot(x1 - x0, y1 - y0) / RETRACED) + 1;
  if (!(count < 1000)) return [];
  const along = (from, to, i) => Math.round((from + ((to - from) * i) / count) / RETRACED);
  return Array.from({ length: count + 1 }, (_, i) => (along(x0, x1, i) * 1e5 + along(y0, y1, i)) * 4 + stability);
}

// Mirror images of a branch often have the same line, and would fill in each other's dashes: `dashed` has those drawn.
function drawTrack({ branch, xs, spots }, withDots, dashed) {
  const stroke = colour(branch.family), place = (i) => spots[i].map((each) => each.toFixed(1)).join(" ");
  for (let first = 0, last = 1; last < xs.length; last++) {
    const stability = branch.stability[first];
    if (branch.stability[last] === stability && (!stability || branch.special[last] === undefined)) continue;
    let d = "", drawnTo;
    const passed = [];
    for (let i = first; i < last; i++) {
      const mine = stability ? squares(spots[i], spots[i + 1], stability) : [];
      if (![...spots[i], ...spots[i + 1]].every(Number.isFinite) || (mine.length && mine.every((each) => dashed.has(each)))) continue;
      d += (drawnTo === i ? "" : `M${place(i)}`) + `L${place((drawnTo = i + 1))}`;
      passed.push(...mine);
    }
    for (const square of passed) for (const step of [0, 4, -4, 4e5, -4e5]) dashed.add(square + step);
    if (d) shape(axes.area, "path", { class: `curve ${DATA.stabilities[stability]}`, stroke, d });
    first = last;
  }
  const d = spots.filter(inside).map(([x, y]) => `M${x.toFixed(1)} ${y.toFixed(1)}h0`).join("");
  if (withDots || xs.length === 1) shape(axes.area, "path", { class: "dots", stroke, d });
}

function drawBand(upper, lower) {
  const patches = upper.spots.slice(1).map((spot, i) => [upper.spots[i], spot, lower.spots[i + 1], lower.spots[i]]);
  const d = patches
    .filter((corners) => corners.flat().every(Number.isFinite))
    .map((corners) => `M${(corners[0][0] < corners[1][0] ? corners : corners.reverse()).join("L")}z`);
  shape(axes.area, "path", { class: "band", fill: colour(upper.branch.family), d: d.join("") });
}

// A doubt with a parameter but no point is marked on the parameter's axis.
function drawDoubts(shown) {
  const mark = (spot, doubt) => inside(spot) && shape(doubtMarker(axes.area, spot), "title", {}, doubt.message);
  for (const { result, branch, spots } of shown) {
    for (const doubt of doubtsOn(result, branch)) mark(spots[doubt.position] ?? [], doubt);
  }
  for (const result of DATA.results.filter((each) => each.quantities[0] === selectors[0].value)) {
    for (const doubt of result.doubts.flat().filter(({ position }) => !Number.isInteger(position))) {
      if (Number.isFinite(doubt.parameter)) mark([axes.x(doubt.parameter), axes.height - 8], doubt);
    }
  }
}

// The points that matter most get their labels first. The others get theirs on zooming in.
function drawSpecial(shown) {
  const isShown = (result, point) => {
    const holders = result.branches.filter((branch) => Object.values(branch.special).includes(point.id));
    return !holders.length || holders.some((branch) => !hidden.has(branch.family));
  };
  const points = DATA.results
    .flatMap((result) => result.special.filter((point) => isShown(result, point)).map((point) => ({ result, point })))
    .flatMap(({ result, point }) => edges(point).map((values, edge) => ({ point, edge, spot: pixel(pick(result, values)) })))
    .filter(({ spot }) => inside(spot))
    .sort((a, b) => a.point.rank - b.point.rank);
  const groups = new Map();
  for (const { point, spot } of points.filter(({ edge }) => !edge)) {
    const key = spot.map(Math.round).join();
    groups.set(key, { spot, ids: [...(groups.get(key)?.ids ?? []), point.id] });
  }
  const room = Math.ceil((axes.width * axes.height) / AREA_OF_A_LABEL);
  const scale = Math.max(0.6, Math.min(1, Math.sqrt(room / groups.size)));
  for (const { point, spot } of [...points].reverse()) marker(axes.area, point.type, spot, scale).dataset.id = point.id;
  const ink = shown.flatMap(({ spots }) => spots.filter(inside));
  drawLabels([...groups.values()], points.map(({ spot }) => spot), ink, room);
}

// A label takes the free corner of its point that covers the fewest computed points, and keeps away from other markers.
function drawLabels(groups, markers, ink, most) {
  const taken = markers.map(([x, y]) => [x - 4, y - 4, x + 4, y + 4]);
  const covered = (box) => ink.filter(([x, y]) => x > box[0] && x < box[2] && y > box[1] && y < box[3]).length;
  const gap = (box, [x, y]) => Math.hypot(Math.max(box[0] - x, 0, x - box[2]), Math.max(box[1] - y, 0, y - box[3]));
  const free = (a) => inside(a) && inside(a.slice(2)) && taken.every((b) => a[0] > b[2] || b[0] > a[2] || a[1] > b[3] || b[1] > a[3]);
  for (const { spot: [x, y], ids } of groups) {
    if (taken.length - markers.length === most) return;
    const text = ids[0] + (ids.length > 1 ? ` +${ids.length - 1}` : ""), width = 7.5 * text.length;
    const [box] = [[6, -18], [-6 - width, -18], [6, 6], [-6 - width, 6], [8, -6], [-8 - width, -6]]
      .map(([dx, dy]) => [x + dx, y + dy, x + dx + width, y + dy + 12])
      .filter((box) => free(box) && markers.every((other) => Math.hypot(other[0] - x, other[1] - y) < 2 || gap(box, other) > 8))
      .sort((a, b) => covered(a) - covered(b));
    if (!box) continue;
    taken.push(box);
    shape(axes.area, "text", { class: "label", x: box[0], y: box[3] - 1 }, text);
  }
}

function choose(result, branch, position, special) {
  special ??= result.special.find((point) => point.id === branch.special[position]);
  choice = { result, branch, position, special };
  showDetails(choice);
  draw();
}

function chooseSpecial(result, special) {
  const position = (branch) => Object.keys(branch.special).find((key) => branch.special[key] === special.id);
  const holders = result.branches.filter((branch) => position(branch) !== undefined);
  const branch = holders.find((each) => each.id === special.branch) ?? holders[0];
  choose(result, branch, branch && Number(position(branch)), special);
}

// The first bifurcation, or else the first mark, or else the last point that has a picture.
function chooseFirst() {
  const points = DATA.results.flatMap((result) => result.special.map((point) => [result, point]));
  const first = points.find(([, point]) => point.type !== "mark") ?? points[0];
  if (first) return chooseSpecial(...first);
  const track = tracks().find(({ xs }) => xs.length);
  if (!track) return showDetails();
  choose(track.result, track.branch, withPreviews(track.result, track.branch).at(-1) ?? track.xs.length - 1);
}
