// Choosing documents. A filter maps the keys of the controls below to their values, as text.
const library = data.library;
const DAY = 864e5;
let foldedTexts;

const dayOf = (time) => new Date(time).toISOString().slice(0, 10);
const groupKey = (column) => "in " + column;

// Returns the filter for a node's documents. A finding may narrow it to a period, a group, some ratings or a new theme.
function filterFor(node, among) {
  const { since, before, column, value, lowest, highest, theme } = among ?? {};
  const filter = { about: node?.id, lowest, highest, theme };
  const time = library.time;
  if (since !== undefined) filter.from = time.areDates ? dayOf(since) : since;
  if (before !== undefined) filter.to = time.areDates ? dayOf(before - 1) : time.values.reduce((last, each) => (each !== null && each < before && each > last ? each : last), -Infinity);
  if (column !== undefined) filter[groupKey(column)] = value;
  return Object.fromEntries(Object.entries(filter).filter(([, each]) => each !== undefined).map(([key, each]) => [key, String(each)]));
}

// Returns a test of a document's place for each part of a filter.
function testsOf(filter) {
  const tests = [], node = nodes.get(Number(filter.about));
  if (filter.about === "none") tests.push((place) => !library.codes?.places[place].length);
  else if (node?.isCode) tests.push((place) => library.codes.places[place].includes(node.place));
  else if (node) {
    const own = new Set(topics.filter((topic) => isUnder(topic, node)).map((topic) => topic.id));
    tests.push((place) => own.has(library.topics[place]));
  }
  if (filter.theme && library.themes) tests.push((place) => library.themes.places[place] === Number(filter.theme));

  const within = (values, least, most) => (place) => values[place] !== null && !(values[place] < least) && !(values[place] > most);
  if ((filter.from || filter.to) && library.time) {
    const { values, areDates } = library.time, read = areDates ? Date.parse : parseFloat;
    tests.push(within(values, read(filter.from), read(filter.to) + (areDates ? DAY - 1 : 0)));
  }
  if ((filter.lowest || filter.highest) && library.rating) tests.push(within(library.rating.values, parseFloat(filter.lowest), parseFloat(filter.highest)));
  for (const { column, values, members } of library.groups) {
    if (!filter[groupKey(column)]) continue;
    const own = new Set(members[values.indexOf(filter[groupKey(column)])]);
    tests.push((place) => own.has(place));
  }

  const query = filter.search?.trim().toLowerCase();
  if (query) {
    foldedTexts ??= library.texts.map((text, place) => (text + "\n" + library.names[place]).toLowerCase());
    tests.push((place) => foldedTexts[place].includes(query));
  }
  return tests;
}

// Returns the places of the documents that pass a filter. By default a topic's clearest come first.
function selectBy(filter) {
  const tests = testsOf(filter), places = [];
  for (let place = 0; place < library.texts.length; place++) if (tests.every((test) => test(place))) places.push(place);
  const orders = {
    newest: [library.time?.values, -1], oldest: [library.time?.values, 1],
    lowest: [library.rating?.values, 1], highest: [library.rating?.values, -1],
  };
  const isOfTopic = nodes.has(Number(filter.about)) && !nodes.get(Number(filter.about)).isCode;
  const [values, sign] = Object.hasOwn(orders, filter.order) ? orders[filter.order] : [isOfTopic && library.shares, -1];
  if (values) places.sort((a, b) => (values[a] === null) - (values[b] === null) || sign * (values[a] - values[b]));
  return places;
}

function drawFilters() {
  const control = (key, label, tag, type) => {
    const element = add(add($("filters"), "label", label), tag);
    element.name = key;
    if (type) element.type = type;
    if (type === "number") element.step = "any";
    return element;
  };
  const choice = (key, label, options) => {
    const select = control(key, label, "select");
    for (const [value, text] of options) addOption(select, value, text);
  };
  control("search", "Search", "input", "search").autocomplete = "off";
  control("about", codes.length ? "Code or leading topic" : "Leading topic", "select");
  if (library.themes) choice("theme", "New theme", [["", "any"], ...library.themes.names.entries()]);
  const orders = [["", "as fits the topic"]];
  if (library.time) {
    for (const key of ["from", "to"]) control(key, `${library.time.column} ${key}`, "input", library.time.areDates ? "date" : "number");
    orders.push(["newest", "newest first"], ["oldest", "oldest first"]);
  }
  if (library.rating) {
    control("lowest", `${library.rating.column} from`, "input", "number");
    control("highest", `${library.rating.column} to`, "input", "number");
    orders.push(["lowest", "lowest rating first"], ["highest", "highest rating first"]);
  }
  for (const { column, values } of library.groups) choice(groupKey(column), column, [["", "any"], ...values.map((value) => [value, value])]);
  if (orders.length > 1) choice("order", "Order", orders);
}

function labelFilters() {
  const select = $("filters").querySelector("[name=about]"), value = select.value;
  select.replaceChildren();
  addOption(select, "", "any");
  const part = (label) => (codes.length ? Object.assign(add(select, "optgroup"), { label }) : select);
  if (codes.length) {
    const ofCodes = part("Codes");
    for (const code of codes) addOption(ofCodes, code.id, code.name);
    addOption(ofCodes, "none", "(no code)");
  }
  const ofTopics = part("Topics");
  for (const node of data.nodes) addOption(ofTopics, node.id, "\u2003".repeat(Math.min(node.depth - 1, 6)) + nameOf(node));
  select.value = value;
}

const filterControls = () => [...$("filters").querySelectorAll("[name]")];
const presentFilter = () => Object.fromEntries(filterControls().filter((control) => control.value).map((control) => [control.name, control.value]));

function setFilter(filter) {
  for (const control of filterControls()) control.value = filter[control.name] ?? "";
}
