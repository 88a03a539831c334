// The map of a sample of the documents. Each lies in the disc of its leading topic.
const points = (data.points?.documents ?? []).map(([x, y, topic, share, name, text]) => ({ x, y, node: nodes.get(topic), share, name, text: text ?? "" }));
let matching = points;

function drawPoints() {
  $("points").replaceChildren();
  if (!points.length) return;
  // On a narrow page the map is turned, so that its long side runs down.
  const isTurned = $("points").clientWidth < 560, turned = (x, y) => (isTurned ? [y, x] : [x, y]);
  const discs = data.points.discs.map(([topic, x, y, radius]) => [nodes.get(topic), ...turned(x, y), radius]);
  const [across, down] = [1, 2].map((axis) => Math.max(...discs.map((disc) => Math.abs(disc[axis]) + disc[3])));
  const factorOf = (width) => Math.min((width - 24) / 2 / across, 330 / down);
  const rows = () => [["document", "leading topic", "share", "x", "y", "text"], ...points.map((each) => [each.name, nameOf(each.node), each.share, each.x, each.y, each.text])];
  const { box, svg, draw, width, height } = figure($("points"), "", (width) => Math.round(2 * down * factorOf(width) + 24),
    "Documents by their leading topics. The arrow keys move from one to the next.", rows, { widest: 900, savedAs: "Map of the documents" });
  const factor = factorOf(width), placed = (x, y) => ({ cx: +(width / 2 + factor * x).toFixed(1), cy: +(height / 2 + factor * y).toFixed(1) });
  const r = Math.max(1.8, Math.min(4.5, factor / Math.sqrt(points.length) / 3.2));
  for (const point of points) {
    point.at = placed(...turned(point.x, point.y));
    point.dot = draw("circle", { ...point.at, r, class: "point" });
    point.dot.style.setProperty("--hue", point.node.hue ?? HUES[point.node.id % HUES.length]);
  }
  for (const [node, x, y, radius] of discs.filter((disc) => disc[3] * factor > 15)) {
    const { cx, cy } = placed(x, y), words = nameOf(node).split(" "), room = 2.3 * radius * factor, cut = Math.ceil(words.length / 2);
    const lines = words.length > 1 && 6.5 * nameOf(node).length > room ? [words.slice(0, cut), words.slice(cut)] : [words];
    lines.forEach((line, i) => fitted(draw, { x: cx, y: cy + 4 + 12 * (i - (lines.length - 1) / 2), "text-anchor": "middle", class: "place" }, line.join(" "), room));
  }
  const ring = draw("circle", { r: 0, class: "ring" });
  let at = -1;
  function point(place) {
    if (!matching[place]) return;
    at = place;
    Object.entries({ ...matching[at].at, r: r + 3 }).forEach((pair) => ring.setAttribute(...pair));
    tellOf($("pointed"), [matching[at]]);
  }
  svg.tabIndex = 0;
  svg.onpointermove = svg.onpointerdown = (event) => {
    const { left, top } = svg.getBoundingClientRect();
    const distances = matching.map((each) => Math.hypot(each.at.cx - event.clientX + left, each.at.cy - event.clientY + top));
    if (Math.min(...distances) < 14) point(distances.indexOf(Math.min(...distances)));
  };
  svg.onkeydown = (event) => {
    const move = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[event.key];
    if (move) event.preventDefault(), point(at + move);
  };
  box.querySelector("figcaption").append("A dot is a document, in the disc of its leading topic. The purest are in the middle, and topics that come together lie near each other.");
  findPoints();
}

function findPoints() {
  const query = $("find").value.trim().toLowerCase();
  matching = points.filter((each) => [each.text, each.name, nameOf(each.node)].some((text) => text.toLowerCase().includes(query)));
  const found = new Set(matching), all = points.length < data.read ? `a sample of ${counted(points.length)}` : counted(points.length);
  for (const each of points) each.dot.classList.toggle("faint", !found.has(each));
  $("matches").textContent = query ? `${counted(matching.length)} of ${all} have this in their beginning, id or topic.` : `The map has ${all} documents.`;
  $("pointed").replaceChildren();
  add($("pointed"), "p", "Point at a dot to read it.", "quiet");
  tellOf($("matched"), query ? matching.slice(0, 20) : []);
}

function tellOf(parent, shown) {
  parent.replaceChildren();
  for (const { name, node, share, text } of shown) {
    const article = add(parent, "article"), line = add(article, "p", "", "quiet");
    link(line, node);
    line.append(` ${Math.round(100 * share)}% · ${name}`);
    add(article, "p", text).dir = "auto";
  }
}
