// Draw the page, and wire it up.
function drawCharts() {
  drawFindings();
  drawPoints();
  drawMap();
  drawConvergence();
}

// Everything that shows a name or an edit.
function drawAll() {
  drawCharts();
  labelList();
  search();
  show(chosen);
  showEditingBar();
  if (!library) return;
  labelFilters();
  drawLibrary();
}

chooseHues();
drawList();
drawCodes();
drawCorrelations();
if (library) drawFilters();
chosen = [...topics].sort((a, b) => isAside(a) - isAside(b) || b.share - a.share)[0];
drawAll();
followAddress();

moveByArrows($("map"), ".cell");
moveByArrows($("tree"), ".node");
offerSaving($("map-saving"), "Topics by share", mapAsSvg, () => [["topic", "share (%)"], ...topics.map((node) => [nameOf(node), +plain(100 * node.share)])], legendOfMap);
offerSaving($("matrix-saving"), "Which topics come together", correlationsAsSvg, correlationRows, legendOfCorrelations);
$("find").oninput = findPoints;
$("search").oninput = search;
$("apart").onchange = showWords;
$("relevance").oninput = () => { $("apart").checked = false; showWords(); };

$("new-name").oninput = edited(rename);
$("set-aside").onchange = edited(setAside);
$("reshape").onchange = edited(reshape);
$("undo").onclick = edited(undoAll);
$("save").onclick = saveEdits;
$("save-copy").onclick = saveCopy;
addEventListener("beforeunload", (event) => !areEditsKept && countEdits() && event.preventDefault());

$("filters").oninput = applyFilters;
$("clear-filters").onclick = () => { setFilter({}); applyFilters(); };
$("more").onclick = showMore;
$("copy-documents").onclick = copySelection;
$("save-documents").onclick = () => download("documents.csv", "text/csv", "\ufeff" + asCsv(selectionAsRows()));
addEventListener("hashchange", followAddress);

// A phone's height changes as it scrolls, which needs no new drawing.
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === drawnWidth) return;
  drawnWidth = innerWidth;
  drawCharts();
  showCharts();
});
