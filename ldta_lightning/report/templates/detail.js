// All about the chosen topic, group or code.
function show(node) {
  chosen = node;
  markList();
  markMap();
  $("name").textContent = nameOf(chosen) + " · " + percent(chosen.share) + (chosen.size > 1 ? " · " + chosen.size + " topics" : "");
  $("written").hidden = !chosen.written || chosen.id in edits.names;
  showEditing();
  showWayToDocuments();
  showQuote();
  showRating();
  showStability();
  showKeywords();
  showWords();
  showWording();
  showCharts();
  showDocuments();
}

function showWayToDocuments() {
  $("reading").hidden = !data.library;
  if (!data.library) return;
  const filter = filterFor(chosen), size = selectBy(filter).length;
  $("read").textContent = `Read its ${counted(size)} ${size === 1 ? "document" : "documents"}`;
  leadTo($("read"), addressOfFilter(filter));
}

function showQuote() {
  $("aside").hidden = !isAside(chosen);
  $("aside").textContent = "Set aside. " + (data.setAside?.[chosen.id] ?? "");
  $("quote").hidden = !data.quotes?.[chosen.id];
  $("quote").textContent = data.quotes?.[chosen.id] ?? "";
}

function showRating() {
  const ratings = chosen.isCode ? data.ratingsOfCodes : data.ratings;
  $("rating").replaceChildren();
  if (!ratings) return;
  const [mean, low, high] = ratings.means[chosen.place].map((value) => value.toFixed(2));
  const { overall, within } = ratings.scales[ratings.scaleOf[chosen.place]];
  add($("rating"), "b", `Mean ${ratings.column}. `);
  $("rating").append(`${mean} (${low} to ${high}) in the text about this, against ${overall.toFixed(2)} overall${within && ", " + within}.`);
}

function showStability() {
  $("stability").hidden = !data.stability || Boolean(chosen.isCode);
  if ($("stability").hidden) return;
  const own = topics.filter((node) => isUnder(node, chosen)).map((node) => data.stability[node.id]);
  const found = (own.reduce((sum, share) => sum + share) / own.length) * data.starts;
  const verdict = found >= 0.7 * data.starts ? "a plain theme of the corpus" : found >= 0.3 * data.starts ? "a finer theme" : "a fine distinction, or an accident of the seed";
  $("stability").replaceChildren();
  add($("stability"), "b", "Stability. ");
  $("stability").append(own.length > 1 ? `On average, ${found.toFixed(1)} of ${data.starts} short fits found each of its topics.`
    : `${Math.round(found)} of ${data.starts} short fits found it: ${verdict}.`);
}

function showKeywords() {
  const keywords = data.keywords[chosen.id] ?? [];
  const told = ([word, count, share]) => word + (share === null ? " (not in the corpus)" : ` (${count.toLocaleString("en")} uses, ${Math.round(100 * share)}% here)`);
  $("keywords").hidden = !keywords.length;
  $("keywords").replaceChildren();
  add($("keywords"), "b", "Keywords. ");
  $("keywords").append(keywords.map(told).join(", "));
}

function showWords() {
  $("own-words").hidden = Boolean(chosen.isCode);
  const score = ([, probability, overall]) => Math.log(probability) - (1 - $("relevance").value) * Math.log(overall);
  const words = $("apart").checked ? chosen.words.slice(0, chosen.labelled) : [...chosen.words].sort((a, b) => score(b) - score(a)).slice(0, 20);
  const largest = Math.max(...words.map((word) => word[1]));
  $("words").replaceChildren();
  for (const [word, probability] of words) {
    const item = add($("words"), "li"), end = (100 * probability) / largest + "%";
    item.style.background = "linear-gradient(to right, var(--wash) " + end + ", transparent " + end + ")";
    add(item, "span", word);
    add(item, "span", (100 * probability).toFixed(2) + "%");
  }
}

function showWording() {
  $("wording").replaceChildren();
  if (!data.wording || chosen.isCode) return;
  const { column, words, leftOut } = data.wording;
  const list = (parent, rows) => {
    const terms = add(parent, "dl");
    for (const [value, own] of rows) { add(terms, "dt", value); add(terms, "dd", own.join(", ")); }
  };
  add($("wording"), "h3", "Wording by " + column);
  if (words[chosen.id]) list($("wording"), words[chosen.id]);
  add($("wording"), "p", words[chosen.id] ? "These are the words that each uses more here, beyond what it does in all topics."
    : "No value words this differently, beyond what it does in all topics.", "quiet");
  if (!words.all) return;
  const general = add($("wording"), "details");
  general.open = !words[chosen.id];
  add(general, "summary", "In all topics" + (leftOut ? `, without the ${leftOut} smallest values` : ""));
  list(general, words.all);
}

function showCharts() {
  $("charts").replaceChildren();
  for (const chart of chartsOf(chosen)) (chart.kind === "groups" ? drawGroups : drawTrend)($("charts"), chart, chosen);
  if (!data.charts?.length || chosen.isCode) return;
  const basis = data.sampled < data.read ? `a sample of ${counted(data.sampled)} of the ${counted(data.read)} documents` : `all ${counted(data.read)} documents`;
  const units = data.cluster ? `allow for documents of one ${data.cluster} being alike` : "take the documents to be independent";
  add($("charts"), "p", `From ${basis}, one column at a time. The intervals ${units}, and take the topics as given.`, "quiet");
}

function showDocuments() {
  if (chosen.isCode) return showExamplesOfCode();
  const documents = data.documents?.[chosen.id] ?? [];
  $("documents-title").hidden = !documents.length;
  $("documents").replaceChildren();
  for (const entry of documents) {
    const article = add($("documents"), "article"), others = entry.others.map(([topic]) => topic);
    const colourOf = (topic) => (topic < 0 ? "" : isUnder(nodes.get(topic), chosen) ? "own" : others.includes(topic) ? "other" + others.indexOf(topic) : "");
    add(article, "p", entry.name, "quiet");
    const text = add(article, "p", "", "text");
    text.dir = "auto";
    for (const [piece, topic] of entry.pieces) {
      if (colourOf(topic)) add(text, "mark", piece, colourOf(topic)).title = nameOf(nodes.get(topic));
      else text.append(piece);
    }
    const legend = add(article, "p", "", "legend");
    add(legend, "mark", `${nameOf(chosen)} ${percent(entry.share)}`, "own");
    for (const [topic, share] of entry.others) {
      const node = nodes.get(topic), name = hasName(node) ? nameOf(node) : lead(node, 2);
      add(legend, "button", `${name} ${percent(share)}`, colourOf(topic)).onclick = () => { choose(node); $("name").focus(); };
    }
  }
}
