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

function legendOfCorrelations() {
  const [least, , most] = [...$("scale").children].map((part) => part.textContent);
  return [{ kind: "band", colour: "rgb(200,50,40)", text: `${most}: they come together` }, { kind: "band", colour: "rgb(47,111,181)", text: `${least}: they keep apart` }];
}

function correlationRows() {
  const names = data.order.map((topic) => nameOf(nodes.get(topic)));
  return [["", ...names], ...data.correlations.map((row, i) => [names[i], ...row])];
}

function correlationsAsSvg() {
  const size = data.order.length, side = Math.min(14, 900 / size), room = 150, svg = shape(null, "svg", { viewBox: `0 0 ${room + side * size} ${room + side * size}` });
  const colours = $("correlations").getContext("2d").getImageData(0, 0, size, size).data;
  data.order.forEach((topic, i) => {
    const along = room + side * (i + 0.8), name = nameOf(nodes.get(topic)), style = { "font-size": 0.8 * side };
    shape(svg, "text", { ...style, x: room - 4, y: along, "text-anchor": "end" }, name);
    shape(svg, "text", { ...style, transform: `translate(${along} ${room - 4}) rotate(-90)` }, name);
    for (let j = 0; j < size; j++) {
      const [red, green, blue, alpha] = colours.slice(4 * (i * size + j), 4 * (i * size + j + 1));
      shape(svg, "rect", { x: room + side * j, y: room + side * i, width: side, height: side, fill: `rgb(${red},${green},${blue})`, opacity: (alpha / 255).toFixed(2) });
    }
  });
  return svg;
}
