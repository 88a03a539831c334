// The reader's edits. The browser keeps them over a reload, and they are saved as steps for `ldta revise`.
// Each part maps the number of a node to its new name, to whether it is aside, to its number of parts, or to the topic that it is to join.
const noEdits = () => ({ names: {}, aside: {}, splits: {}, merges: {} });

// Edits are kept for one state of one model. A copy that was handed on has its own.
const storageKey = JSON.stringify(["ldta", data.fingerprint, data.read, data.nodes.map((node) => node.name), Object.keys(data.setAside ?? {}), $("handed-on").textContent]);
let edits = storedEdits() ?? { ...noEdits(), ...JSON.parse($("handed-on").textContent) };
let areEditsKept = true;

function storedEdits() {
  try {
    const stored = JSON.parse(localStorage.getItem(storageKey));
    return stored && { ...noEdits(), ...stored };
  } catch {
    return null;
  }
}

function keepEdits() {
  try {
    localStorage.setItem(storageKey, JSON.stringify(edits));
  } catch {
    areEditsKept = false; // A private window may refuse.
  }
}

const countEdits = () => Object.values(edits).reduce((sum, part) => sum + Object.keys(part).length, 0);
const hasName = (node) => node.named || node.id in edits.names;
const givenName = (node) => edits.names[node.id] ?? node.name;
const isAside = (node) => edits.aside[node.id] ?? Boolean(data.setAside?.[node.id]);
const isNewlyAside = (node) => edits.aside[node.id] === true;

// The name of a group that only lists its topics follows their new names.
function nameOf(node) {
  if (node.id in edits.names) return edits.names[node.id];
  const listing = data.listings[node.id];
  if (listing) return listing.map((part) => (typeof part === "string" ? part : givenName(nodes.get(part)).split(" & ")[0])).join("");
  return node.name + (node.written ? "*" : "");
}

function markOf(node) {
  if (node.id in edits.splits) return `to split in ${edits.splits[node.id]}`;
  if (node.id in edits.merges) return `to merge into ${nameOf(nodes.get(edits.merges[node.id]))}`;
  return isAside(node) ? "set aside" : "";
}

// The later steps use the new names, since a merge or a split changes the numbers.
function stepsOfEdits() {
  const entries = (part) => Object.entries(part).map(([id, value]) => [nodes.get(Number(id)), value]);
  const steps = [];
  if (entries(edits.names).length) steps.push({ rename: Object.fromEntries(entries(edits.names).map(([node, name]) => [node.name, name])) });
  for (const [node, into] of entries(edits.splits)) steps.push({ split: givenName(node), into });
  const joining = new Map();
  for (const [node, target] of entries(edits.merges)) joining.set(target, [...(joining.get(target) ?? []), node]);
  for (const [target, others] of joining) steps.push({ merge: [nodes.get(target), ...others].map(givenName), name: givenName(nodes.get(target)) });
  // A merged topic is aside if the topic that the others joined was.
  const isChanged = (node) => node.id in edits.aside || (joining.has(node.id) && isAside(node));
  const changed = topics.filter((node) => isChanged(node) && !(node.id in edits.merges));
  for (const node of changed.sort((a, b) => isAside(a) - isAside(b))) steps.push({ [isAside(node) ? "set_aside" : "restore"]: givenName(node) });
  return steps;
}

function problemOfEdits() {
  const twice = data.nodes.find((node) => node.id in edits.names && data.nodes.some((other) => other !== node && givenName(other) === givenName(node)));
  if (twice) return `Two are named “${givenName(twice)}”. Give each its own name.`;
  if (topics.some((node) => edits.names[node.id] === "leading")) return "“leading” is the heading of a column. Choose another name.";
  if (topics.every((node) => isAside(node) || node.id in edits.merges)) return "All the topics are set aside. Keep at least one.";
  return "";
}

function saveEdits() {
  // A key is read as a name first, so a number that is also some node's name gives way to this node's own.
  const keyOf = (id) => (data.nodes.some((other) => other.name === id) ? nodes.get(Number(id)).name : id);
  const names = Object.fromEntries(Object.entries(edits.names).map(([id, name]) => [keyOf(id), name]));
  const [file, content] = data.isStudy ? ["edits.json", stepsOfEdits()] : ["names.json", names];
  download(file, "application/json", JSON.stringify(content, null, 2) + "\n");
}

function saveCopy() {
  const copy = pristine.cloneNode(true);
  copy.querySelector("#handed-on").textContent = JSON.stringify(edits).replaceAll("<", "\\u003c");
  download("report_edited.html", "text/html", "<!doctype html>\n" + copy.outerHTML);
}
