// The overview: the tree as nested boxes, with areas by share.
const HUES = [212, 28, 140, 350, 268, 48, 184, 312, 88, 10, 236, 164];
const SMALL_GROUP = 0.12, MANY_TOPICS = 60;
let mapSize;

// Bruls, Huizing and van Wijk's rule: fill a strip along the shorter side while its boxes grow more square.
function squarify(items, { x, y, width, height }) {
  const weight = (item) => item.share + 1e-9, boxes = [];
  let waiting = [...items].sort((a, b) => b.share - a.share), left = waiting.reduce((sum, item) => sum + weight(item), 0);
  while (waiting.length) {
    const side = Math.min(width, height), depthOf = (sum) => (Math.max(width, height) * sum) / left;
    const worst = (count, sum) => Math.max(...[waiting[0], waiting[count - 1]].map((item) => {
      const ratio = (side * weight(item)) / sum / depthOf(sum);
      return Math.max(ratio, 1 / ratio);
    }));
    let count = 1, sum = weight(waiting[0]);
    while (count < waiting.length && worst(count + 1, sum + weight(waiting[count])) <= worst(count, sum)) sum += weight(waiting[count++]);
    const depth = depthOf(sum), isUpright = width >= height;
    let along = 0;
    for (const item of waiting.slice(0, count)) {
      const length = (side * weight(item)) / sum;
      boxes.push([item, isUpright ? { x, y: y + along, width: depth, height: length } : { x: x + along, y, width: length, height: depth }]);
      along += length;
    }
    if (isUpright) [x, width] = [x + depth, width - depth];
    else [y, height] = [y + depth, height - depth];
    [waiting, left] = [waiting.slice(count), left - sum];
  }
  return boxes;
}

// A group that has topics of its own gets a hue, unless it lies in a small group that has one.
function chooseHues() {
  let used = 0;
  for (const node of data.nodes) {
    const inherits = !node.children.length || (node.parent.hue !== undefined && node.parent.share < SMALL_GROUP);
    const hasTopics = node.children.some((child) => !child.children.length);
    node.hue = inherits || !(hasTopics || node.share < SMALL_GROUP) ? node.parent.hue : HUES[used++ % HUES.length];
  }
}

function drawMap() {
  const map = $("map");
  mapSize = { width: map.clientWidth, height: map.clientHeight };
  const waiting = [[root, { x: 0, y: 0, ...mapSize }]];
  $("hatched").hidden = !topics.some(isAside);
  map.replaceChildren();
  while (waiting.length) {
    const [node, box] = waiting.pop();
    if (node.children.length) {
      // A margin parts the groups. It is thin, and only near the top, so that the areas stay true.
      const margin = node !== root && node.depth <= 3 && Math.min(box.width, box.height) > 30 ? 1.5 : 0;
      const inside = { x: box.x + margin, y: box.y + margin, width: box.width - 2 * margin, height: box.height - 2 * margin };
      // Among many topics most boxes are too small for words, so a small group is labelled as a whole.
      const isRegion = data.order.length > MANY_TOPICS && node.share < SMALL_GROUP && !node.parent.inRegion;
      node.inRegion = isRegion || node.parent?.inRegion;
      if (isRegion) drawRegion(node, box);
      waiting.push(...squarify(node.children, inside).reverse());
      continue;
    }
    const cell = (node.cell = add(map, "button", "", node.hue === undefined ? "cell loose" : "cell"));
    place(cell, box);
    cell.classList.toggle("aside", isAside(node));
    cell.style.setProperty("--hue", node.hue ?? HUES[0]);
    cell.style.fontSize = Math.max(9, Math.min(15, Math.sqrt(box.width * box.height) / 6.5)) + "px";
    node.hasRoom = box.width > 38 && box.height > 14 && !node.parent.inRegion;
    node.lines = Math.max(1, Math.min(5, Math.floor((box.height - 3) / (1.2 * parseFloat(cell.style.fontSize)))));
    cell.onclick = () => choose(node);
    labelCell(node);
  }
  markMap();
}

// The boxes are placed in per cent, so that the map also fits the paper.
function place(element, box) {
  const across = (pixels) => (100 * pixels) / mapSize.width + "%", down = (pixels) => (100 * pixels) / mapSize.height + "%";
  Object.assign(element.style, { left: across(box.x), top: down(box.y), width: across(box.width), height: down(box.height) });
}

function drawRegion(node, box) {
  const region = add($("map"), "div", "", "region"), words = hasName(node) ? [nameOf(node)] : node.words.slice(0, 3).map((word) => word[0]);
  place(region, box);
  for (const word of box.width > 44 ? words.slice(0, Math.floor(box.height / 17)) : []) add(region, "span", word);
}

function labelCell(node) {
  const words = node.words.slice(0, 5).map((word) => word[0]), isNamed = hasName(node);
  node.cell.replaceChildren();
  node.cell.title = `${nameOf(node)}, ${percent(node.share)}: ${lead(node, 5)}`;
  node.cell.setAttribute("aria-label", node.cell.title);
  const lines = node.hasRoom ? (isNamed ? [nameOf(node), ...wordsBeyondName(node).slice(0, 5)] : words).slice(0, node.lines) : [];
  lines.forEach((line, number) => add(node.cell, number || !isNamed ? "span" : "b", line));
}

function markMap() {
  for (const node of topics) node.cell.classList.toggle("chosen", Boolean(chosen) && isUnder(node, chosen));
  makeTheStop($("map"), ".cell", (topics.find((node) => isUnder(node, chosen)) ?? topics[0]).cell);
}

// Each group that has a colour, with that of one of its topics.
function legendOfMap() {
  const coloured = data.nodes.filter((node) => node.children.length && node.hue !== node.parent.hue);
  return coloured.map((group) => {
    const swatch = topics.find((topic) => isUnder(topic, group) && topic.hue === group.hue)?.cell;
    return swatch && { kind: "band", colour: colourOfCell(swatch), text: nameOf(group) };
  }).filter(Boolean);
}

function colourOfCell(cell) {
  const isChosen = cell.classList.contains("chosen");
  cell.classList.remove("chosen");
  const colour = getComputedStyle(cell).backgroundColor;
  cell.classList.toggle("chosen", isChosen);
  return colour;
}

function mapAsSvg() {
  const svg = shape(null, "svg", { viewBox: `0 0 ${$("map").clientWidth} ${$("map").clientHeight}` });
  for (const node of topics) {
    const { offsetLeft: x, offsetTop: y, offsetWidth: width, offsetHeight: height } = node.cell, box = shape(svg, "svg", { x, y, width, height });
    shape(box, "rect", { width, height, fill: colourOfCell(node.cell), stroke: "#fff" });
    [nameOf(node), percent(node.share)].forEach((line, i) => shape(box, "text", { x: 3, y: 13 + 13 * i, "font-size": 11 }, line));
  }
  return svg;
}
