// The table of people's codes, and a code's examples.
function drawCodes() {
  const score = (value) => (value === null ? "–" : value.toFixed(2));
  for (const code of [...codes].sort((a, b) => b.share - a.share)) {
    const row = add($("codes"), "tr");
    link(add(row, "td"), code);
    const interval = `${(100 * code.share_low).toFixed(1)} to ${percent(code.share_high)}`;
    for (const cell of [percent(code.share), interval, counted(code.coded), score(code.precision), score(code.recall)]) add(row, "td", cell);
  }
}

// Those that people coded come first.
function showExamplesOfCode() {
  const places = data.library ? selectBy(filterFor(chosen)) : [];
  places.sort((a, b) => data.library.codes.byPeople[b] - data.library.codes.byPeople[a]);
  $("documents-title").hidden = !places.length;
  $("documents").replaceChildren();
  for (const place of places.slice(0, 5)) drawDocument($("documents"), place, "", 400);
}
