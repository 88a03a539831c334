// The findings that open the report, and the chart that each leads to.
function drawFindings() {
  $("findings").replaceChildren();
  $("evidence").replaceChildren();
  const shown = data.findings.filter((finding) => !nodesIn(finding).some(isNewlyAside));
  const withheld = data.findings.length - shown.length;
  $("withheld").hidden = !withheld;
  $("withheld").textContent = `${withheld === 1 ? "One finding speaks" : withheld + " findings speak"} of a topic that is now set aside, and ${withheld === 1 ? "is" : "are"} not shown.`;

  // The cards are all made first, since a chart takes its width from its card.
  const cards = shown.map((finding) => finding.chart && add($("evidence"), "section"));
  shown.forEach((finding, i) => {
    const item = add($("findings"), "li", "", finding.says_nothing ? "nothing" : "");
    add(item, "span", finding.heading === shown[i - 1]?.heading ? "" : finding.heading, "heading");
    const body = add(item, "div"), sentence = add(body, "p");
    spellOut(sentence, finding.parts, true);
    if (finding.caveat.length) spellOut(add(body, "p", "", "caveat"), finding.caveat, false);
    if (finding.chart) {
      cards[i].id = "finding-" + data.findings.indexOf(finding);
      sentence.append(" ");
      add(sentence, "a", "See the chart", "to-chart").href = "#" + cards[i].id;
      drawEvidence(cards[i], finding.chart);
    }
    const [node] = nodesIn(finding);
    if (data.library && (node || finding.among)) {
      sentence.append(" ");
      leadTo(add(sentence, "a", "Read the documents", "to-documents"), addressOfFilter(filterFor(node, finding.among)));
    }
  });
}

const nodesIn = (finding) => finding.parts.filter((part) => typeof part === "number").map((id) => nodes.get(id));

function drawEvidence(card, chart) {
  if (chart.kind === "ranking") {
    const rows = chart.rows.filter(([label]) => typeof label !== "number" || !isNewlyAside(nodes.get(label)));
    return drawRanking(card, { ...chart, rows });
  }
  const node = nodes.get(chart.node), own = chartsOf(node).find((each) => each.column === chart.column);
  if (own.kind === "groups") drawGroups(card, own, node, `“${nameOf(node)}” by ${own.column}`);
  else drawTrend(card, own, node, `“${nameOf(node)}” over ${own.column}`, chart.cut);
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
  leadTo(add(parent, "a", nameOf(node), "topic-name"), addressOfNode(node));
}
