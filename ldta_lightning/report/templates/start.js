// Draw the page, and wire it up.
chooseHues();
drawFindings();
drawPoints();
drawList();
drawMap();
drawCorrelations();
drawConvergence();
show(data.nodes.filter((node) => !node.children.length && !data.setAside?.[node.id]).reduce((a, b) => (b.share > a.share ? b : a)), false);

moveByArrows($("map"), ".cell");
moveByArrows($("tree"), ".node");
offerSaving($("map-saving"), "Topics by share", mapAsSvg, () => [["topic", "share (%)"], ...data.nodes.filter((node) => node.cell).map((node) => [nameOf(node), +plain(100 * node.share)])]);
offerSaving($("matrix-saving"), "Which topics come together", correlationsAsSvg, correlationRows);
$("find").oninput = findPoints;
$("new-name").onchange = drawPoints;
$("search").oninput = search;
$("apart").onchange = showWords;
$("relevance").oninput = () => { $("apart").checked = false; showWords(); };
$("new-name").oninput = rename;
$("save").onclick = saveNames;
addEventListener("beforeunload", (event) => hasUnsavedNames && event.preventDefault());

// A phone's height changes as it scrolls, which needs no new drawing.
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === drawnWidth) return;
  drawnWidth = innerWidth;
  drawFindings();
  drawPoints();
  drawMap();
  showCharts();
  drawConvergence();
});
