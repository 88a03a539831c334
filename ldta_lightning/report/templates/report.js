"use strict";
// Everything from the corpus reaches the page through textContent, so it stays text.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const nodes = new Map(data.nodes.map((node) => [node.id, node]));
const percent = (share) => (100 * share).toFixed(1) + "%";
const lead = (node, count) => node.words.slice(0, count).map((word) => word[0]).join(" ") || "(empty)";
let chosen;

function add(parent, tag, text = "", className = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  element.className = className;
  return element;
}

function show(node, scroll) {
  chosen?.row.classList.remove("chosen");
  chosen = node;
  node.row.classList.add("chosen");
  $("name").textContent = node.name + " · " + percent(node.share) + (node.size > 1 ? " · " + node.size + " topics" : "");
  const score = ([, probability, overall]) => Math.log(probability) - (1 - $("relevance").value) * Math.log(overall);
  const words = [...node.words].sort((a, b) => score(b) - score(a)).slice(0, 20);
  const largest = Math.max(...words.map((word) => word[1]));
  $("words").replaceChildren();
  for (const [word, probability] of words) {
    const item = add($("words"), "li"), end = (100 * probability) / largest + "%";
    item.style.background = "linear-gradient(to right, var(--wash) " + end + ", transparent " + end + ")";
    add(item, "span", word);
    add(item, "span", (100 * probability).toFixed(2) + "%");
  }
  const documents = (data.documents ?? []).filter((entry) => entry.topic === node.id);
  $("documents-title").hidden = !documents.length;
  $("documents").replaceChildren();
  for (const entry of documents) {
    const article = add($("documents"), "article");
    add(article, "p", (entry.id ?? "row " + entry.row) + " · " + percent(entry.proportion), "quiet");
    add(article, "p", entry.text ?? "");
  }
  if (scroll) $("name").scrollIntoView({ block: "nearest" });
  if (scroll && innerWidth <= 760) $("detail").scrollIntoView();
}

function refold() {
  let below = Infinity;
  for (const node of data.nodes) {
    node.row.hidden = node.depth > below;
    if (!node.row.hidden) below = node.folded ? node.depth : Infinity;
    if (node.size > 1) {
      node.toggle.textContent = node.folded ? "▸" : "▾";
      node.toggle.setAttribute("aria-expanded", !node.folded);
    }
  }
}

function drawTree() {
  for (const node of data.nodes) {
    node.row = add($("tree"), "li", "", node.size > 1 ? "group" : "topic");
    node.row.style.paddingLeft = 16 * Math.min(node.depth - 1, 8) + "px";
    node.toggle = add(node.row, node.size > 1 ? "button" : "span", "", "toggle");
    if (node.size > 1) {
      node.toggle.setAttribute("aria-label", "Fold or unfold " + node.name);
      node.toggle.onclick = () => { node.folded = !node.folded; refold(); };
    }
    const button = add(node.row, "button", "", "node");
    add(button, "b", node.name);
    add(button, "span", percent(node.share));
    button.append(lead(node, 8));
    button.onclick = () => show(node, true);
  }
  const foldAll = (folded) => () => { data.nodes.forEach((node) => { node.folded = folded; }); refold(); };
  $("fold").onclick = foldAll(true);
  $("unfold").onclick = foldAll(false);
  $("folding").hidden = data.nodes.every((node) => node.size === 1);
  refold();
}

function search() {
  const query = $("search").value.trim().toLowerCase();
  $("found").replaceChildren();
  if (!query) return;
  const matches = data.search.filter(([word]) => word.toLowerCase().includes(query));
  const closeness = ([word]) => (word.toLowerCase() === query) + word.toLowerCase().startsWith(query);
  for (const [word, topics] of matches.sort((a, b) => closeness(b) - closeness(a)).slice(0, 6)) {
    const item = add($("found"), "li");
    add(item, "b", word + " ");
    for (const [topic, share] of topics) {
      const node = nodes.get(topic);
      add(item, "button", share + "% " + node.name + ": " + lead(node, 2)).onclick = () => show(node, true);
    }
  }
  if (!matches.length) add($("found"), "li", "No such word in the vocabulary.", "quiet");
}

function drawCorrelations() {
  const canvas = $("correlations"), size = data.order.length, context = canvas.getContext("2d");
  canvas.width = canvas.height = size;
  let limit = 1e-9;
  data.correlations.forEach((row, i) => row.forEach((value, j) => { if (i !== j) limit = Math.max(limit, Math.abs(value)); }));
  data.correlations.forEach((row, i) => row.forEach((value, j) => {
    context.fillStyle = i === j ? "#8886" : (value > 0 ? "rgba(200,50,40," : "rgba(47,111,181,") + Math.abs(value) / limit + ")";
    context.fillRect(j, i, 1, 1);
  }));
  canvas.onpointermove = canvas.onpointerdown = (event) => {
    const [i, j] = [event.offsetY, event.offsetX].map((at) => Math.max(0, Math.min(size - 1, Math.floor((size * at) / canvas.clientWidth))));
    const names = [i, j].map((place) => nodes.get(data.order[place])).map((node) => node.name + " (" + lead(node, 3) + ")");
    $("pair").textContent = names.join(" and ") + ": " + data.correlations[i][j].toFixed(3);
  };
}

function drawConvergence() {
  const svg = $("convergence"), values = data.history, low = Math.min(...values), high = Math.max(...values);
  const draw = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
    element.textContent = text;
  };
  if (!values.length) return draw("text", { x: 0, y: 20 }, "This model was made from parameters, not fitted.");
  const points = values.map((value, pass) => [55 + (355 * pass) / Math.max(values.length - 1, 1), 190 - (180 * (value - low)) / (high - low || 1)]);
  draw("path", { d: "M55 5V195H415" });
  draw("polyline", { points: points.join(" ") });
  draw("text", { x: 50, y: 14, "text-anchor": "end" }, high.toFixed(3));
  draw("text", { x: 50, y: 194, "text-anchor": "end" }, low.toFixed(3));
  draw("text", { x: 55, y: 212 }, "1");
  draw("text", { x: 415, y: 212, "text-anchor": "end" }, "pass " + values.length);
}

drawTree();
drawCorrelations();
drawConvergence();
show(data.nodes.find((node) => node.size === 1), false);
$("search").oninput = search;
$("relevance").oninput = () => show(chosen, false);
