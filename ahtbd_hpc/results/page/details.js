// The panel about one point: its numbers, doubts, solution, modes and spectrum.

const FARTHEST_MULTIPLIER = 2; // a greater one would shrink the unit circle too much, and is only listed

const doubtsOn = (result, branch) => result.doubts.flat().filter((doubt) => doubt.branch === branch.id);

// The first point of a periodic branch is a special point, but has an orbit of its own.
const previewAt = (result, branch, position) =>
  own(result.previews, `${branch.id}:${position}`) ?? own(result.previews, branch.special[position]);

// A choice is {result, branch, position, special}; a special point that no branch lists has no branch.
function showDetails(choice) {
  const panel = document.getElementById("details");
  if (panel.contains(animation?.button ?? null)) stopPlaying();
  panel.replaceChildren();
  if (!choice) return element(panel, "p", {}, "The run has no points yet.");
  const { result, branch, position, special } = choice;
  const place = !branch ? "" : result.simulation ? `Step ${position}` : `Branch ${branch.id}, point ${position}`;
  element(panel, "h2", {}, special ? `${special.id}: ${own(DATA.kinds, special.type) ?? special.type}` : place);
  const about = [DATA.results.length > 1 && result.name, special && place, special?.notes];
  element(panel, "p", {}, about.filter(Boolean).join("; "));
  element(panel, "p", { id: "values" }, describeValues(choice));
  for (const doubt of branch ? doubtsOn(result, branch) : []) {
    if (doubt.position === position) element(panel, "p", { class: "warning" }, doubt.message);
  }
  const previews = branch ? previewAt(result, branch, position) : own(result.previews, special.id);
  if (!previews) explainAbsence(panel, choice);
  for (const preview of previews ?? []) showPreview(panel, result, preview);
  if (branch && !result.simulation) showSpectrum(panel, branch, position);
}

// One of "values", "highs" and "lows" for each quantity. Only an orbit has the last two.
function valuesOf({ branch, position, special }, key = "values") {
  if (special && !branch?.[key]) return special[key] ?? special.values;
  return (branch[key] ?? branch.values).map((column) => column[position]);
}

function describeValues(choice) {
  const [values, lows, highs] = ["values", "lows", "highs"].map((key) => valuesOf(choice, key));
  const describe = (name, i) =>
    lows[i] === highs[i] ? `${name} = ${format(values[i], 9)}` : `${name} = ${format(lows[i], 6)} to ${format(highs[i], 6)}`;
  return choice.result.quantities.map(describe).filter((_, i) => values[i] !== null).join(", ");
}

const withPreviews = (result, branch) => branch.stored.filter((position) => previewAt(result, branch, position));

function explainAbsence(panel, { result, branch, position }) {
  element(panel, "h3", {}, "Solution");
  const text = branch?.stored.includes(position)
    ? `Left out to keep this page small; ahtbd plot --solution ${branch.id}:${position} draws it.`
    : "The run did not store this point's solution.";
  element(panel, "p", {}, text);
  const shown = branch ? withPreviews(result, branch) : [];
  if (!shown.length) return;
  element(panel, "button", {}, "Nearest with a solution").onclick = () => choose(result, branch, shown[nearest(shown, position)]);
}

function showSpectrum(panel, branch, position) {
  const [reals, imaginaries] = [0, 1].map((part) => branch.spectra[position].filter((_, i) => i % 2 === part));
  const periodic = branch.kind === "periodic", count = branch.unstable[position];
  const doubt = branch.unsure.includes(position) ? " (unsure)" : "";
  const noun = (periodic ? "multiplier" : "eigenvalue") + (count === 1 ? "" : "s");
  element(panel, "h3", {}, `Spectrum: ${count || "no"} unstable ${noun}${doubt}`);
  if (!reals.length) return;
  const svg = shape(element(panel, "div", { class: "panels" }), "svg", { id: "spectrum" });
  const axes = periodic ? drawUnitCircle(svg, reals, imaginaries) : drawHalfPlanes(svg, [reals, imaginaries], branch, position);
  const texts = reals.map((real, i) => {
    const imaginary = imaginaries[i];
    shape(axes.area, "circle", { cx: axes.x(real), cy: axes.y(imaginary), r: 4, fill: DATA.colours[i < count ? 1 : 0] });
    return imaginary < 0 ? "" : format(real) + (imaginary ? ` ± ${format(imaginary)}i` : "");
  });
  element(panel, "p", { id: "eigenvalues", class: "hint" }, texts.filter(Boolean).join(",  "));
}

function drawHalfPlanes(svg, parts, branch, position) {
  // The neighbours give the scale where the only eigenvalue is a critical one.
  const nearby = branch.spectra.slice(Math.max(0, position - 1), position + 2).flat();
  const least = 0.05 * Math.max(...nearby.map(Math.abs));
  const ranges = parts.map((values) => limits([-least, least, ...values], 0.12));
  const axes = chart(svg, [PANEL_WIDTH, 150], ranges, ["real part", "imaginary part"]);
  shape(axes.area, "line", { class: "neutral", x1: axes.x(0), x2: axes.x(0), y2: axes.height });
  return axes;
}

function drawUnitCircle(svg, reals, imaginaries) {
  const reach = 1.15 * Math.min(FARTHEST_MULTIPLIER, Math.max(1, ...reals.map((real, i) => Math.hypot(real, imaginaries[i]))));
  const axes = chart(svg, [PANEL_WIDTH, 220], [[-reach, reach], [-reach, reach]], ["real part", "imaginary part"], { width: 170 });
  shape(axes.area, "ellipse", { class: "neutral", cx: axes.x(0), cy: axes.y(0), rx: 85 / reach, ry: 85 / reach });
  return axes;
}
