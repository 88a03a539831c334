// Saving a chart as SVG, which carries its numbers, or the numbers alone as CSV.
const STYLES = ["fill", "stroke", "stroke-width", "stroke-dasharray", "opacity", "font-size", "font-weight", "paint-order"];

function shape(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach((pair) => element.setAttribute(...pair));
  element.textContent = text;
  return parent ? parent.appendChild(element) : element;
}

function download(name, type, content) {
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(new Blob([content], { type }));
  link.click();
}

// A spreadsheet would run text that begins like a formula.
const csvCell = (cell) => (typeof cell === "string" ? `"${(/^\s*[=+\-@＝＋－＠]|^[\t\r\n]/.test(cell) ? "'" : "") + cell.replaceAll('"', '""')}"` : cell);
const asCsv = (rows, separator = ",") => rows.map((row) => row.map(csvCell).join(separator)).join("\r\n") + "\r\n";

// The file has no style sheet, so each shape takes the look that it has on the page.
function standalone(svg, title, rows, legend) {
  const copy = svg.cloneNode(true), copies = copy.querySelectorAll("*"), [, , width, height] = svg.getAttribute("viewBox").split(" ").map(Number);
  if (svg.isConnected) svg.querySelectorAll("*").forEach((element, i) => {
    const style = getComputedStyle(element);
    for (const name of STYLES) copies[i].setAttribute(name, style.getPropertyValue(name));
  });
  const { color, backgroundColor } = getComputedStyle($("overview"));
  const file = shape(null, "svg", { viewBox: `0 0 ${width + 24} ${height + 48 + 18 * legend.length}`, width: width + 24, "font-family": "sans-serif", fill: color });
  shape(file, "title", {}, title);
  shape(file, "desc", {}, asCsv(rows));
  shape(file, "rect", { width: "100%", height: "100%", fill: backgroundColor });
  shape(file, "text", { x: 12, y: 22, "font-size": 14, "font-weight": "bold" }, title);
  shape(file, "g", { transform: "translate(12 36)" }).append(...copy.childNodes);
  legend.forEach((entry, i) => drawLegendEntry(shape(file, "g", { transform: `translate(12 ${height + 50 + 18 * i})`, class: "legend" }), entry));
  return new XMLSerializer().serializeToString(file).replace(/[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/g, " ");
}

function drawLegendEntry(parent, { kind, colour, text }) {
  if (kind === "dot") shape(parent, "circle", { cx: 9, cy: -4, r: 4, fill: colour });
  else if (kind === "band") shape(parent, "rect", { y: -10, width: 18, height: 11, fill: colour });
  else if (kind === "beyond") shape(parent, "path", { d: "M5 0l4 -8l4 8z", fill: colour });
  else if (kind === "reference") shape(parent, "path", { d: "M9 -11V2", stroke: colour, "stroke-dasharray": "3 3" });
  else shape(parent, "path", { d: "M0 -4H18", stroke: colour, "stroke-width": 2, "stroke-dasharray": kind === "too-wide" ? "2 2" : "none" });
  shape(parent, "text", { x: 24, "font-size": 12 }, text);
}

// Both the picture and the rows are made when they are asked for, so that they have the present names.
function offerSaving(parent, title, picture, rows, legend = () => []) {
  const name = title.replace(/[^\p{L}\p{N}]+/gu, " ").trim().slice(0, 80);
  add(parent, "button", "Save SVG", "save-svg").onclick = () => download(name + ".svg", "image/svg+xml", standalone(picture(), title, rows(), legend()));
  add(parent, "button", "Save CSV", "save-csv").onclick = () => download(name + ".csv", "text/csv", "\ufeff" + asCsv(rows()));
}
