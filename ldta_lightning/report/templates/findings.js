// The findings that open the report, and the chart that each leads to.
function drawFindings() {
  $("findings").replaceChildren();
  $("evidence").replaceChildren();
  const charted = data.findings.filter((finding) => finding.chart), cards = charted.map(() => add($("evidence"), "section"));
  data.findings.forEach(({ heading, parts, chart, caveat, says_nothing: saysNothing }, i) => {
    const item = add($("findings"), "li", "", saysNothing ? "nothing" : "");
    add(item, "span", heading === data.findings[i - 1]?.heading ? "" : heading, "heading");
    const body = add(item, "div");
    const sentence = add(body, "p");
    spellOut(sentence, parts, true);
    if (caveat.length) spellOut(add(body, "p", "", "caveat"), caveat, false);
    if (!chart) return;
    const card = cards.shift();
    card.id = "finding-" + i;
    sentence.append(" ");
    add(sentence, "a", "See the chart", "to-chart").href = "#" + card.id;
    if (chart.kind === "ranking") return drawRanking(card, chart);
    const own = data.charts.find((each) => each.column === chart.column), node = nodes.get(chart.node);
    if (own.kind === "groups") drawGroups(card, own, node, `“${nameOf(node)}” by ${own.column}`);
    else drawTrend(card, own, node, `“${nameOf(node)}” over ${own.column}`, chart.cut);
  });
}

// A number among the parts of a sentence stands for a node.
function spellOut(parent, parts, withWords) {
  for (const part of parts) {
    if (typeof part === "string") {
      parent.append(part);
      continue;
    }
    link(parent, nodes.get(part));
    if (withWords) gloss(parent, nodes.get(part));
  }
}

// A name of a word or two can mislead, so the topic's other leading words stand beside it.
function gloss(parent, node) {
  const others = wordsBeyondName(node);
  if (others.length) add(parent, "span", "", "gloss").dataset.words = others.slice(0, 3).join(", ");
}

function link(parent, node) {
  const name = add(parent, "a", nameOf(node), "topic-name");
  name.href = "#detail";
  name.onclick = () => show(node, false);
}
