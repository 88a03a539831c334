// The documents themselves: reading those that pass the filters, and taking them away.
const DOCUMENTS_AT_ONCE = 25;
let selection = [];
let valuesOfGroups;

function drawLibrary() {
  const held = library.texts.length;
  selection = selectBy(presentFilter());
  $("selected").textContent = `${counted(selection.length)} of ${counted(held)} ${library.unit}`;
  $("held").hidden = held >= data.read;
  $("held").textContent = `This page holds a random sample of ${counted(held)} of the ${counted(data.read)} ${library.unit}, so the counts here are of that sample.` + (data.isStudy ? " The workbook has them all." : "");
  $("copy-documents").textContent = "Copy";
  $("copy-documents").disabled = $("save-documents").disabled = !selection.length;
  $("shelf").replaceChildren();
  $("shelf").scrollTop = 0;
  showMore();
}

function showMore() {
  const shown = $("shelf").children.length, query = presentFilter().search?.trim() ?? "";
  for (const place of selection.slice(shown, shown + DOCUMENTS_AT_ONCE)) drawDocument($("shelf"), place, query);
  $("more").hidden = $("shelf").children.length >= selection.length;
}

// Returns a document's date, rating and groups, as pairs of a heading and a value that may be empty.
function columnsOf(place) {
  valuesOfGroups ??= library.groups.map(({ values, members }) => {
    const ofDocuments = new Map();
    members.forEach((own, i) => own.forEach((each) => ofDocuments.set(each, [...(ofDocuments.get(each) ?? []), values[i]])));
    return ofDocuments;
  });
  const columns = [], { time, rating, themes } = library;
  if (time) columns.push([time.column, time.areDates && time.values[place] !== null ? writtenDate(time.values[place]) : time.values[place] ?? ""]);
  if (rating) columns.push([rating.column, rating.values[place] ?? ""]);
  library.groups.forEach(({ column }, i) => columns.push([column, (valuesOfGroups[i].get(place) ?? []).join("; ")]));
  if (library.codes) {
    columns.push(["codes", library.codes.places[place].map((code) => codes[code].name).join("; ")]);
    columns.push(["coded by", library.codes.byPeople[place] ? "people" : "the classifier"]);
  }
  if (themes) columns.push(["new theme", themes.names[themes.places[place]] ?? ""]);
  return columns;
}

function drawDocument(parent, place, query, longest = Infinity) {
  const article = add(parent, "article"), text = add(article, "p", "", "text"), line = add(article, "p", "", "quiet about"), topic = nodes.get(library.topics[place]);
  if (topic) {
    link(line, topic);
    line.append(` ${library.shares[place]}% · `);
  }
  const columns = columnsOf(place).filter(([, value]) => value !== "").map(([heading, value]) => `${heading}: ${value}`);
  line.append([library.names[place], ...columns].join(" · "));

  const whole = library.texts[place];
  const shown = whole.length > longest ? whole.slice(0, longest) + "…" : whole;
  const pattern = query && new RegExp(`(${query.replace(/[.*+?^${}()|[\]\\]/g, "\\$&")})`, "i");
  text.dir = "auto";
  (pattern ? shown.split(pattern) : [shown]).forEach((piece, i) => (i % 2 ? add(text, "mark", piece, "own") : text.append(piece)));
}

function selectionAsRows() {
  const headings = ["document", "text", "leading topic", "its share (%)", ...columnsOf(0).map(([heading]) => heading)];
  const rows = selection.map((place) => {
    const topic = nodes.get(library.topics[place]);
    return [library.names[place], library.texts[place], topic ? nameOf(topic) : "", topic ? library.shares[place] : "", ...columnsOf(place).map(([, value]) => value)];
  });
  return [headings, ...rows];
}

// Tabs part the cells, so that a spreadsheet takes them as columns.
async function copySelection() {
  try {
    await navigator.clipboard.writeText(asCsv(selectionAsRows(), "\t"));
    $("copy-documents").textContent = "Copied";
  } catch {
    $("copy-documents").textContent = "This browser cannot copy. Save instead.";
  }
}
