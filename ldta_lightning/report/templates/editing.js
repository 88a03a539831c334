// The controls by which the chosen node is edited, and the bar from which the edits are saved.
const MOST_PARTS = 5;

function showEditing() {
  const isTopic = topics.includes(chosen);
  $("naming").hidden = Boolean(chosen.isCode);
  if (document.activeElement !== $("new-name") || $("new-name").dataset.node !== String(chosen.id)) {
    $("new-name").value = hasName(chosen) ? givenName(chosen) : "";
  }
  $("new-name").dataset.node = chosen.id;
  $("new-name").placeholder = chosen.name;
  $("setting-aside").hidden = !isTopic || !data.findings.length;
  $("set-aside").checked = isAside(chosen);
  $("reshaping").hidden = !isTopic || !data.isStudy;
  if (!$("reshaping").hidden) offerReshaping();
}

// A topic that others are to join is itself neither split nor merged away, so the steps never depend on each other.
function offerReshaping() {
  const select = $("reshape"), isJoined = Object.values(edits.merges).includes(chosen.id);
  select.replaceChildren();
  addOption(select, "", isJoined ? "take in other topics" : "keep as it is");
  select.disabled = isJoined;
  for (let parts = 2; parts <= MOST_PARTS; parts++) addOption(select, `split ${parts}`, `split in ${parts}`);
  const targets = topics.filter((node) => node !== chosen && !(node.id in edits.splits) && !(node.id in edits.merges));
  for (const node of targets) addOption(select, `merge ${node.id}`, `merge into ${nameOf(node)}`);
  if (chosen.id in edits.splits) select.value = `split ${edits.splits[chosen.id]}`;
  if (chosen.id in edits.merges) select.value = `merge ${edits.merges[chosen.id]}`;
}

function rename() {
  const name = $("new-name").value.trim();
  delete edits.names[chosen.id];
  if (name && name !== chosen.name) edits.names[chosen.id] = name;
}

function setAside() {
  delete edits.aside[chosen.id];
  if ($("set-aside").checked !== isAside(chosen)) edits.aside[chosen.id] = $("set-aside").checked;
}

function reshape() {
  const [kind, number] = $("reshape").value.split(" ");
  delete edits.splits[chosen.id];
  delete edits.merges[chosen.id];
  if (kind === "split") edits.splits[chosen.id] = Number(number);
  if (kind === "merge") edits.merges[chosen.id] = Number(number);
}

function undoAll() {
  if (confirm("Undo all your edits on this page?")) edits = noEdits();
}

// Drawing again changes the height of what lies above, which must not move the control that is in use.
function edited(change) {
  return (event) => {
    const top = event.target.getBoundingClientRect().top;
    change();
    keepEdits();
    drawAll();
    if (event.target.offsetParent) scrollBy(0, event.target.getBoundingClientRect().top - top);
  };
}

function showEditingBar() {
  const size = countEdits(), problem = problemOfEdits();
  const command = data.isStudy ? "ldta revise FOLDER --edits edits.json" : "ldta edit --ckpt_path MODEL --rename names.json --output named.ckpt";
  const warning = areEditsKept ? "" : " This browser will not keep them.";
  $("editing").hidden = !size;
  $("save").disabled = !size || Boolean(problem) || !(data.isStudy || Object.keys(edits.names).length);
  $("save-copy").disabled = Boolean(problem);
  $("naming-note").textContent = problem || `${size} ${size === 1 ? "edit" : "edits"}.${warning} To apply the saved file: ${command}`;
}
