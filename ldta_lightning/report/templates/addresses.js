// A topic and a filter each have an address, such as #topic=3 or #documents&about=3&search=late.
const addressOfNode = (node) => "#topic=" + node.id;
const addressOfFilter = (filter) => ["#documents", String(new URLSearchParams(filter))].filter(Boolean).join("&");

// The page follows a link by itself, since one to the present address raises no event.
function leadTo(link, address) {
  link.href = address;
  link.onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    history.pushState(null, "", address);
    followAddress();
  };
}

function followAddress() {
  const parts = new URLSearchParams(location.hash.slice(1)), node = parts.has("topic") && nodes.get(Number(parts.get("topic")));
  if (node) {
    show(node);
    goTo($("detail"), $("name"));
  } else if (parts.has("documents") && library) {
    setFilter(Object.fromEntries(parts));
    drawLibrary();
    goTo($("library"), $("library-title"));
  }
}

function goTo(section, heading) {
  section.scrollIntoView();
  heading.focus({ preventScroll: true });
}

// The reader has chosen a node in a chart or the tree. The focus stays there, so that the keys can go on.
function choose(node) {
  history.replaceState(null, "", addressOfNode(node));
  show(node);
  if ($("name").getBoundingClientRect().top > innerHeight - 160) $("detail").scrollIntoView();
}

function applyFilters() {
  history.replaceState(null, "", addressOfFilter(presentFilter()));
  drawLibrary();
}
