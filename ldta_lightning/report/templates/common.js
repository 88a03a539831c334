// The data, and what all the parts use. Whatever comes from a corpus reaches the page through textContent, so it stays text.
const $ = (id) => document.getElementById(id);
// The page as it was before any drawing, from which a copy is saved.
const pristine = document.documentElement.cloneNode(true);
const data = JSON.parse($("data").textContent);
// People's codes are shown much as topics are. A place is the row of a node or a code in its charts.
const codes = (data.codes ?? []).map((code, place) => ({ ...code, id: code.node, place, isCode: true, children: [], words: [] }));
const nodes = new Map([...data.nodes, ...codes].map((node) => [node.id, node]));
const root = { children: [], depth: 0 };
const percent = (share) => (100 * share).toFixed(1) + "%";
const counted = (number) => number.toLocaleString("en");
const lead = (node, count) => node.words.slice(0, count).map((word) => word[0]).join(" ") || "(empty)";
const wordsBeyondName = (node) => node.words.slice(0, node.labelled).map(([word]) => word).filter((word) => !nameOf(node).toLowerCase().includes(word.toLowerCase()));
let chosen;

// The nodes come with their depths, each ahead of its children.
const ancestors = [root];
for (const node of data.nodes) {
  node.place = node.id;
  node.children = [];
  node.parent = ancestors[node.depth - 1];
  node.parent.children.push(node);
  ancestors[node.depth] = node;
}

const topics = data.nodes.filter((node) => !node.children.length);
const chartsOf = (node) => (data.charts ?? []).filter((chart) => Boolean(chart.ofCodes) === Boolean(node.isCode));

function isUnder(node, group) {
  while (node && node !== group) node = node.parent;
  return Boolean(node);
}

function add(parent, tag, text = "", className = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  if (className) element.className = className;
  return element;
}

function addOption(parent, value, text) {
  add(parent, "option", text).value = value;
}

// Many buttons are one stop for the Tab key, and the arrow keys move among them.
function moveByArrows(container, selector) {
  const items = () => [...container.querySelectorAll(selector)].filter((item) => item.offsetParent);
  container.addEventListener("keydown", (event) => {
    const all = items(), at = all.indexOf(event.target);
    const to = { ArrowDown: at + 1, ArrowRight: at + 1, ArrowUp: at - 1, ArrowLeft: at - 1, Home: 0, End: all.length - 1 }[event.key];
    if (event.defaultPrevented || at < 0 || to === undefined) return;
    event.preventDefault();
    all[to]?.focus();
  });
  container.addEventListener("focusin", (event) => event.target.matches(selector) && makeTheStop(container, selector, event.target));
}

function makeTheStop(container, selector, item) {
  for (const other of container.querySelectorAll(selector)) other.tabIndex = other === item ? 0 : -1;
}
