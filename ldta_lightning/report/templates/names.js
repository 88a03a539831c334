// Names that the reader types, and the file of them that `ldta edit --rename` takes.
let hasUnsavedNames = false;
const renamed = () => data.nodes.filter((node) => node.newName);

function rename() {
  const name = $("new-name").value.trim();
  chosen.newName = name && name !== chosen.name ? name : undefined;
  chosen.title.textContent = nameOf(chosen);
  if (chosen.cell) labelCell(chosen);
  hasUnsavedNames = renamed().length > 0;
  showHeading();
  drawFindings();
  checkNames();
}

function checkNames() {
  const twice = renamed().find((node) => data.nodes.some((other) => other !== node && (other.newName ?? other.name) === node.newName));
  const count = renamed().length;
  $("save").disabled = !count || Boolean(twice);
  $("naming-note").textContent = twice ? `Two are named “${twice.newName}”. Give each its own name.`
    : count ? `${count} new name${count > 1 ? "s" : ""}. To apply the saved file: ldta edit --ckpt_path MODEL --rename names.json --output named.ckpt` : "";
}

function saveNames() {
  // A key is read as a name first, so a number that is also some node's name gives way to this node's own.
  const keyOf = (node) => (data.nodes.some((other) => other.name === String(node.id)) ? node.name : node.id);
  const content = JSON.stringify(Object.fromEntries(renamed().map((node) => [keyOf(node), node.newName])), null, 2);
  download("names.json", "application/json", content + "\n");
  hasUnsavedNames = false;
}
