// Charts in SVG, as wide as their place on the page, so that their text keeps its size.
function figure(parent, title, height, description, rows, { widest = 620, savedAs = title } = {}) {
  const box = add(parent, "figure");
  if (title) add(box, "h3", title);
  const width = Math.max(260, Math.min(box.clientWidth, widest));
  height = typeof height === "function" ? height(width) : height;
  const svg = shape(box, "svg", { viewBox: `0 0 ${width} ${height}`, width, role: "img", "aria-label": description });
  offerSaving(add(add(box, "figcaption", "", "quiet"), "span", "", "saving"), savedAs, () => svg, rows, () => legendOf(box));
  return { box, svg, draw: shape.bind(null, svg), width, height };
}

// Draws a text, and shortens it to the room that it has.
function fitted(draw, attributes, text, room) {
  const label = draw("text", attributes, text);
  for (let kept = [...text].slice(0, 80); label.getComputedTextLength() > room && kept.pop(); ) label.textContent = kept.join("") + "…";
  return label;
}

const scale = (low, high, from, to) => (value) => from + ((to - from) * (value - low)) / (high - low || 1);
const plain = (number) => String(Number(number.toPrecision(10)));

function roundTicks(low, high, most, least = 0) {
  const rough = (high - low || 1) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

function dateTicks(low, high, most) {
  const day = 864e5, year = (time) => new Date(time).getUTCFullYear();
  const starts = (years) => years.map((each) => [new Date(0).setUTCFullYear(each), String(each)]).filter(([time]) => time >= low);
  if (high - low > 1000 * day) return starts(roundTicks(year(low), year(high), most, 1));
  if (high - low > 75 * day) {
    const step = [1, 2, 3, 6, 12].find((months) => (high - low) / (30.5 * day) / months <= most) ?? 12;
    const months = Array.from({ length: 48 / step }, (_, i) => Date.UTC(year(low), i * step)).filter((time) => time >= low && time <= high);
    return months.map((time) => [time, new Date(time).toLocaleString("en", { month: "short", year: "numeric", timeZone: "UTC" })]);
  }
  const inDays = high - low > 3 * day, unit = inDays ? day : day / 24;
  const written = (time) => new Date(time).toISOString().slice(inDays ? 0 : 5, inDays ? 10 : 16).replace("T", " ");
  return roundTicks(low / unit, high / unit, most * 0.7, 1).map((tick) => [tick * unit, written(tick * unit)]);
}

// Ticks are pairs of a place and its text.
function axes(draw, frame, across, up, titles) {
  for (const [x, text] of across) {
    draw("path", { d: `M${x} ${frame.top}V${frame.bottom + 4}`, class: "grid" });
    draw("text", { x, y: frame.bottom + 17, "text-anchor": "middle", class: "tick" }, text);
  }
  for (const [y, text] of up) {
    draw("path", { d: `M${frame.left - 4} ${y}H${frame.right}`, class: "grid" });
    draw("text", { x: frame.left - 7, y: y + 4, "text-anchor": "end", class: "tick" }, text);
  }
  draw("path", { d: `M${frame.left} ${frame.top}V${frame.bottom}H${frame.right}`, class: "axis" });
  draw("text", { x: (frame.left + frame.right) / 2, y: frame.bottom + 34, "text-anchor": "middle" }, titles[0]);
  if (titles[1]) draw("text", { transform: `translate(11 ${(frame.top + frame.bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, titles[1]);
}

function key(box, entries) {
  const caption = box.querySelector("figcaption");
  for (const [mark, text] of entries) add(caption, "span", "", "together").append(add(caption, "span", "", "mark " + mark), text + " ");
}

function legendOf(box) {
  return [...box.querySelectorAll("figcaption .mark")].map((mark) => {
    const { backgroundColor, borderTopColor } = getComputedStyle(mark), kind = mark.classList[1];
    return { kind, colour: ["reference", "too-wide"].includes(kind) ? borderTopColor : backgroundColor, text: mark.parentElement.textContent.trim() };
  });
}

// An interval that spans everything must not flatten the rest.
const topOf = (shares) => 1.04 * Math.max(0.01, Math.min(Math.max(...shares.map((row) => row[2])), 1.8 * Math.max(...shares.map((row) => row[1]))));
const shareAxis = (node) => (node.isCode ? "share of the documents" : "share of a document");
const sharesOf = (chart, node) => chart.shares[node.place].map((row) => row.map((share) => share / 100));
const writtenDate = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ").replace(" 00:00:00", "");
const valueOf = (chart, i) => (chart.kind === "dates" ? writtenDate(chart.values[i]) : chart.values[i]);
const withInterval = ([low, share, high]) => `${share.toFixed(1)}% (${low.toFixed(1)} to ${high.toFixed(1)})`;

function drawTrend(parent, chart, node, title, cut) {
  const shares = sharesOf(chart, node), top = Math.max(topOf(shares.filter((_, i) => chart.hasData[i])), 1.15 * Math.max(cut?.before ?? 0, cut?.after ?? 0)), [first, last] = [chart.values[0], chart.values.at(-1)];
  const told = `From ${withInterval(shares[0])} to ${withInterval(shares.at(-1))}`;
  const { box, svg, draw, width } = figure(parent, title ?? "Share over " + chart.column, 210, told, () => [
    [chart.column, "share (%)", "low", "high", "observed", "documents"],
    ...shares.map(([low, share, high, observed], i) => [valueOf(chart, i), share, low, high, chart.documents[i] ? observed : "", chart.documents[i]]).filter((_, i) => chart.hasData[i]),
  ], { savedAs: `${nameOf(node)}: share over ${chart.column}` });
  const frame = { left: 54, right: width - 34, top: 8, bottom: 168 }, most = (frame.right - frame.left) / 65;
  const x = scale(first, last, frame.left, frame.right), y = scale(0, top, frame.bottom, frame.top);
  const ticks = chart.kind === "dates" ? dateTicks(first, last, most) : roundTicks(first, last, most).map((tick) => [tick, plain(tick)]);
  const heights = roundTicks(0, top, 5).map((tick) => [y(tick), plain(tick) + "%"]);
  axes(draw, frame, ticks.map(([tick, text]) => [x(tick), text]), heights, [chart.column, shareAxis(node)]);
  const point = (i, part) => [x(chart.values[i]), y(Math.min(top, shares[i][part]))], mostDocuments = Math.max(...chart.documents);
  const isClear = (i) => chart.hasData[i] && shares[i][2] - shares[i][0] <= 0.75 * top;
  for (const run of runsOf(shares.length, isClear))
    draw("polygon", { points: [...run.map((i) => point(i, 0)), ...run.map((i) => point(i, 2)).reverse()].join(" "), class: "band" });
  chart.documents.forEach((documents, i) => {
    const [cx, cy] = point(i, 3), r = 1 + 2.5 * Math.sqrt(documents / mostDocuments);
    if (documents && shares[i][3] <= top) draw("circle", { cx, cy, r, class: "dot", opacity: 0.45 });
    else if (documents) markBeyond(draw, cx, cy, "up", `observed ${shares[i][3].toFixed(1)}%`);
  });
  const isCutOff = (i) => chart.hasData[i] && (shares[i][2] > top || !isClear(i));
  for (const run of runsOf(shares.length, isCutOff))
    draw("path", { d: `M${x(chart.values[run[0]]) - 3} ${frame.top}H${x(chart.values[run.at(-1)]) + 3}`, class: "too-wide" });
  for (const run of runsOf(shares.length, (i) => chart.hasData[i]))
    draw("polyline", { points: run.map((i) => point(i, 1)).join(" "), class: "line" });
  const entries = [["line", "share"], ["band", "95% interval"], ["dot", "observed mean"]];
  if (cut) {
    drawCut(draw, cut, frame, x, y);
    entries.push(["step", `level before and since ${cut.name}`]);
  }
  if (svg.querySelector(".beyond")) entries.push(["beyond", "a mean above the chart"]);
  if (svg.querySelector(".too-wide")) entries.push(["too-wide", "interval too wide to draw"]);
  key(box, entries);
}

// The two levels that a finding compares, on either side of its cut.
function drawCut(draw, { at, before, after }, frame, x, y) {
  const middle = Math.max(frame.left, Math.min(frame.right, x(at)));
  const written = (share) => share.toFixed(share < 9.5 ? 1 : 0) + "%";
  draw("path", { d: `M${middle} ${frame.top}V${frame.bottom}`, class: "reference cut" });
  draw("path", { d: `M${frame.left} ${y(before)}H${middle}M${middle} ${y(after)}H${frame.right}`, class: "step" });
  draw("text", { x: frame.left + 4, y: y(before) - 5, class: "step-level" }, written(before));
  draw("text", { x: frame.right + 3, y: y(after) + 4, class: "step-level" }, written(after));
}

// An arrowhead at the chart's edge stands for what lies beyond it.
function markBeyond(draw, x, y, direction, description) {
  const d = direction === "up" ? `M${x - 4} ${y + 4}l4 -7l4 7z` : `M${x - 3} ${y - 4}l8 4l-8 4z`;
  shape(draw("path", { d, class: "beyond" }), "title", {}, description);
}

// Returns the runs of neighbouring places that pass a test.
function runsOf(size, passes) {
  const runs = [[]];
  for (let i = 0; i < size; i++) passes(i) ? runs.at(-1).push(i) : runs.push([]);
  return runs.filter((run) => run.length);
}

// A row is a label or a node's number, a value, and perhaps an interval. Rows without intervals are bars.
function drawRanking(parent, { title, axis, rows, unit = "", reference, referenceName, isLowBest, most, savedAs }) {
  const labels = rows.map(([label]) => (typeof label === "number" ? nameOf(nodes.get(label)) : label)), areBars = rows[0].length === 2;
  const written = (value) => (unit ? value.toFixed(1) : plain(value));
  const told = rows.map(([, value, low, high], i) => `${labels[i]}: ${written(value)}${unit}` + (areBars ? "" : ` (${written(low)} to ${written(high)})`));
  const table = () => [["name", axis + (unit && ` (${unit})`), ...(areBars ? [] : ["low", "high"])], ...rows.map(([, ...values], i) => [labels[i], ...values])];
  const bottom = 4 + 20 * rows.length, { box, draw, width } = figure(parent, title, bottom + 42, told.join("; "), table, { savedAs });
  const values = [...rows.flatMap((row) => row.slice(1)), reference ?? 0], [low, high] = [Math.min(...values), most ?? Math.max(...values)];
  const room = Math.min(0.45 * width, 16 + Math.max(...labels.map((label) => label.length * (/[\u2e80-\uffff]/.test(label) ? 13 : 7.5))));
  const frame = { left: room, right: width - (areBars ? 46 : 20), top: 4, bottom }, margin = reference === undefined ? 0 : 0.04 * (high - low);
  const x = scale(low - margin, high + margin, frame.left, frame.right);
  axes(draw, frame, roundTicks(low, high, (frame.right - frame.left) / 48).map((tick) => [x(tick), plain(tick) + unit]), [], [axis]);
  if (reference !== undefined) draw("path", { d: `M${x(reference)} ${frame.top}V${bottom}`, class: "reference" });
  rows.forEach(([label, value, from, to], i) => {
    const y = 14 + 20 * i, name = fitted(draw, { x: frame.left - 7, y: y + 4, "text-anchor": "end", class: "level" }, labels[i], room - 9);
    if (typeof label === "number") name.classList.add("link"), (name.onclick = () => choose(nodes.get(label)));
    const isWorse = isLowBest ? from > reference : to < reference, isLevel = from <= reference && reference <= to;
    const tone = isWorse ? " below" : isLevel ? " level-with" : "";
    if (areBars) draw("text", { x: x(value) + 5, y: y + 4 }, written(value) + unit);
    else draw("path", { d: `M${x(from)} ${y}H${x(Math.min(high, to))}`, class: "line" + tone });
    if (to > high) markBeyond(draw, x(high), y, "right", told[i]);
    const mark = areBars ? draw("rect", { x: frame.left, y: y - 7, width: x(value) - frame.left, height: 14, rx: 2, class: "dot" }) : draw("circle", { cx: x(value), cy: y, r: 4, class: "dot" + tone });
    shape(mark, "title", {}, told[i]);
  });
  if (areBars) return;
  const entries = [["dot", unit ? "share" : "estimate"], ["line", "95% interval"]];
  if (referenceName) entries.push(["reference", referenceName]);
  if (box.querySelector("svg .beyond")) entries.push(["beyond", "it goes on"]);
  key(box, entries);
}

function drawGroups(parent, chart, node, title) {
  const shares = sharesOf(chart, node), rows = shares.map(([low, share, high], i) => [chart.values[i], share, low, high]);
  if (rows.length > 8) rows.sort((a, b) => b[1] - a[1]);
  const savedAs = `${nameOf(node)}: share by ${chart.column}`;
  drawRanking(parent, { title: title ?? "Share by " + chart.column, axis: shareAxis(node), rows, unit: "%", most: topOf(shares), savedAs });
}

function drawConvergence() {
  const values = data.history, low = Math.min(...values), high = Math.max(...values);
  $("convergence").replaceChildren();
  if (!values.length) return;
  const { box, draw, width } = figure($("convergence"), "How the fit settled", 190, "The objective by epoch", () => [["epoch", "objective"], ...values.map((value, i) => [i + 1, value])]);
  const frame = { left: 66, right: width - 20, top: 8, bottom: 148 };
  const x = scale(1, values.length, frame.left, frame.right), y = scale(low, high, frame.bottom, frame.top);
  const epochs = roundTicks(1, values.length, 7, 1).map((tick) => [x(tick), tick]);
  axes(draw, frame, epochs, roundTicks(low, high, 4).map((tick) => [y(tick), plain(tick)]), ["epoch", "objective per token"]);
  draw("polyline", { points: values.map((value, epoch) => [x(epoch + 1), y(value)]).join(" "), class: "line" });
  key(box, [["line", "how well the model explains its documents; it should level off"]]);
}
