// What stands below the diagram: the legend, the doubts, and the table of special points.

const OPEN_KINDS = 3; // a longer list of doubts starts folded

function writeLegend() {
  const entry = (text, drawKey, tag = "span") => {
    const item = element(document.getElementById("legend"), tag);
    drawKey(shape(item, "svg"));
    item.append(text);
    return item;
  };
  const line = (style, stroke) => (svg) => shape(svg, "path", { class: `curve ${style}`, stroke, d: "M0 7h28" });
  const several = DATA.families.length > 1;
  for (const [family, name] of several ? DATA.families.entries() : []) {
    const button = entry(name, line("swatch", colour(family)), "button");
    button.setAttribute("aria-pressed", true);
    button.onclick = () => {
      if (!hidden.delete(family)) hidden.add(family);
      button.setAttribute("aria-pressed", !hidden.has(family));
      draw();
    };
  }
  const diagrams = DATA.results.filter((result) => !result.simulation);
  DATA.stabilities.forEach((name, code) => {
    const used = diagrams.some((result) => result.branches.some((branch) => branch.stability.includes(code)));
    if (used) entry(name, line(name, several ? "#555" : colour(0)));
  });
  for (const [type, name] of Object.entries(DATA.kinds)) {
    const used = DATA.results.some((result) => result.special.some((point) => point.type === type));
    if (used) entry(name, (svg) => marker(svg, type, [20, 7]));
  }
  const marked = DATA.results.some((result) => result.doubts.flat().some((doubt) => Number.isFinite(doubt.parameter)));
  if (marked) entry("doubt", (svg) => doubtMarker(svg, [20, 7]));
}

// Each kind of doubt is told once. Its button goes through the places where it holds.
function writeDoubts() {
  const section = document.getElementById("warnings");
  const prefix = (result) => (DATA.results.length > 1 ? `${result.name}: ` : "");
  for (const result of DATA.results) if (!result.complete) element(section, "p", {}, `${prefix(result)}The run is not complete.`);
  const kinds = DATA.results.flatMap((result) => result.doubts.map((doubts) => ({ result, doubts })));
  if (!kinds.length) return;
  const count = kinds.reduce((sum, { doubts }) => sum + doubts.length, 0);
  const folder = element(section, "details", kinds.length <= OPEN_KINDS ? { open: "" } : {});
  const sorts = count === kinds.length ? "" : `, of ${kinds.length} kind${kinds.length > 1 ? "s" : ""}`;
  element(folder, "summary", {}, `${count} doubt${count > 1 ? "s" : ""}${sorts}`);
  const list = element(folder, "ul");
  for (const { result, doubts } of kinds) {
    const [{ message, branch, parameter }] = doubts;
    const place = [branch && `branch ${branch}`, Number.isFinite(parameter) && `${result.quantities[0]} = ${format(parameter)}`];
    const remarks = [...place, doubts.length > 1 && `and ${doubts.length - 1} more like it`].filter(Boolean).join(", ");
    const item = element(list, "li", {}, prefix(result) + message + (remarks && ` (${remarks}) `));
    const places = result.branches.flatMap((each) =>
      doubts.filter((doubt) => doubt.branch === each.id && Number.isInteger(doubt.position)).map((doubt) => [each, doubt.position]),
    );
    if (!places.length) continue;
    element(item, "button", {}, places.length > 1 ? "Show the next" : "Show").onclick = () => {
      choose(result, ...places[0]);
      places.push(places.shift());
    };
  }
}

function writeTable() {
  const table = document.getElementById("special"), several = DATA.results.length > 1;
  for (const result of DATA.results.filter((each) => each.special.length)) {
    const head = element(element(table, "thead"), "tr"), body = element(table, "tbody");
    for (const text of [several ? result.name : "point", "type", result.quantities[0], ""]) element(head, "th", {}, text);
    for (const point of result.special) {
      const row = element(body, "tr", { tabindex: 0 });
      for (const text of [point.id, point.type, format(point.values[0], 10), point.notes]) element(row, "td", {}, text);
      row.onclick = () => chooseSpecial(result, point);
      row.onkeydown = (event) => event.key === "Enter" && row.click();
    }
  }
}
