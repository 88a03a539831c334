// Draw the page, and wire it up.
chooseHues();
drawList();
drawMap();
drawCorrelations();
drawConvergence();
show(data.nodes.filter((node) => !node.children.length).reduce((a, b) => (b.share > a.share ? b : a)), false);

moveByArrows($("map"), ".cell");
moveByArrows($("tree"), ".node");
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
  drawMap();
  showCharts();
  drawConvergence();
});
