// The tree as a list that folds, and the search for a word.
function refold() {
  let below = Infinity;
  for (const node of data.nodes) {
    node.row.hidden = node.depth > below;
    if (!node.row.hidden) below = node.folded ? node.depth : Infinity;
    if (node.children.length) {
      node.toggle.textContent = node.folded ? "▸" : "▾";
      node.button.setAttribute("aria-expanded", !node.folded);
    }
  }
  let stop = chosen?.row ? chosen : data.nodes[0];
  while (stop.row.hidden) stop = stop.parent;
  makeTheStop($("tree"), ".node", stop.button);
}

function drawList() {
  for (const node of data.nodes) {
    const isGroup = node.children.length > 0;
    node.row = add($("tree"), "li", "", isGroup ? "group" : "topic");
    node.row.style.paddingLeft = 12 * Math.min(node.depth - 1, 8) + "px";
    node.toggle = add(node.row, isGroup ? "button" : "span", "", isGroup ? "toggle" : node.hue === undefined ? "swatch loose" : "swatch");
    node.toggle.style.setProperty("--hue", node.hue ?? HUES[0]);
    node.button = add(node.row, "button", "", "node");
    node.title = add(node.button, "b", nameOf(node));
    add(node.button, "span", percent(node.share));
    node.button.append(lead(node, 8));
    node.button.onclick = () => choose(node);
    if (!isGroup) continue;
    node.toggle.tabIndex = -1;
    node.toggle.setAttribute("aria-label", "Fold or unfold " + node.name);
    node.toggle.onclick = () => { node.folded = !node.folded; refold(); };
    node.button.onkeydown = (event) => {
      if (event.key !== (node.folded ? "ArrowRight" : "ArrowLeft")) return;
      event.preventDefault();
      node.toggle.click();
    };
  }
  const foldAll = (folded) => () => { data.nodes.forEach((node) => { node.folded = folded; }); refold(); };
  $("fold").onclick = foldAll(true);
  $("unfold").onclick = foldAll(false);
  $("folding").hidden = data.nodes.every((node) => !node.children.length);
}

function labelList() {
  for (const node of data.nodes) {
    node.title.textContent = nameOf(node);
    node.title.dataset.mark = markOf(node);
    node.title.classList.toggle("marked", Boolean(markOf(node)));
  }
}

function markList() {
  for (const node of data.nodes) node.row.classList.toggle("chosen", node === chosen);
  for (let above = chosen.parent; above; above = above.parent) above.folded = false;
  refold();
  if (chosen.isCode) return;
  const list = $("tree"), top = chosen.row.offsetTop;
  if (top < list.scrollTop || top > list.scrollTop + list.clientHeight - 30) list.scrollTop = top - list.clientHeight / 2;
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
      add(item, "button", share + "% " + nameOf(node) + ": " + lead(node, 2)).onclick = () => choose(node);
    }
  }
  if (!matches.length) add($("found"), "li", "No such word in the vocabulary.", "quiet");
}
