// The correlations between topics, a pixel for each pair.
function drawCorrelations() {
  const canvas = $("correlations"), size = data.order.length, context = canvas.getContext("2d");
  const within = (place) => Math.max(0, Math.min(size - 1, Math.floor(place)));
  let limit = 1e-9, at = [0, 0];
  canvas.width = canvas.height = size;
  data.correlations.forEach((row, i) => row.forEach((value, j) => { if (i !== j) limit = Math.max(limit, Math.abs(value)); }));
  data.correlations.forEach((row, i) => row.forEach((value, j) => {
    context.fillStyle = i === j ? "#8886" : (value > 0 ? "rgba(200,50,40," : "rgba(47,111,181,") + Math.abs(value) / limit + ")";
    context.fillRect(j, i, 1, 1);
  }));
  $("scale").children[0].textContent = "−" + limit.toFixed(2);
  $("scale").children[2].textContent = "+" + limit.toFixed(2);

  function tell(place) {
    at = place.map(within);
    const names = at.map((each) => nodes.get(data.order[each])).map((node) => nameOf(node) + " (" + lead(node, 3) + ")");
    $("pair").textContent = names.join(" and ") + ": " + data.correlations[at[0]][at[1]].toFixed(3);
  }
  canvas.onpointermove = canvas.onpointerdown = (event) => tell([event.offsetY, event.offsetX].map((offset) => (size * offset) / canvas.clientWidth));
  canvas.onkeydown = (event) => {
    const move = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    if (!move) return;
    event.preventDefault();
    tell([at[0] + move[0], at[1] + move[1]]);
  };
}
