// The browser lays the paper out after "beforeprint", and runs no script then. So the paper's style
// is put on in that event, and copies of the charts and tables are fitted to it.
const LINES_A_COPY = 10;
const LEAST_ZOOM = 0.75;
const undo = [];
const make = (tag, fields) => Object.assign(document.createElement(tag), fields);

function placeAfter(anchor, copy) {
  anchor.after(copy);
  undo.push(() => {
    copy.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
    copy.remove();
  });
  return copy;
}

function hide(element) {
  element.classList.add("unprinted");
  undo.push(() => element.classList.remove("unprinted"));
}

// Paper has no picker and no legend to click: each view prints, and then the lines that it
// had no room for.
function sheets(figure) {
  const names = [...figure.querySelectorAll("option, .view")].map((each) => each.textContent);
  return views(figure).flatMap(({ data, layout }, at) => {
    const hidden = data.filter((trace) => trace.visible === "legendonly");
    const parts = [data.filter((trace) => !hidden.includes(trace))];
    while (hidden.length && data.length > LINES_A_COPY) {
      parts.push(hidden.splice(0, LINES_A_COPY).map((trace) => ({ ...trace, visible: true })));
    }
    return parts.map((part, n) => ({
      name: [names[at], n ? "continued" : ""].filter(Boolean).join(", "),
      view: { data: part, layout },
    }));
  });
}

function printChart(figure) {
  let last = figure;
  for (const { name, view } of sheets(figure)) {
    const copy = figure.cloneNode(false);
    copy.removeAttribute("id");
    const [caption, plot] = [make("figcaption"), make("div", { className: "plot" })];
    const label = make("span", { className: "view", textContent: name });
    caption.append(figure.querySelector("h3").cloneNode(true), label);
    copy.append(caption, plot);
    const note = figure.querySelector(".note");
    if (note && last === figure) copy.append(note.cloneNode(true));
    last = placeAfter(last, copy);
    draw(plot, view, { staticPlot: true });
  }
  hide(figure);
}

const overflow = (table) => table.getBoundingClientRect().width / table.parentElement.clientWidth;

// A table with a column for each strategy continues below, with its first column again.
function splitTable(table) {
  const columns = table.tHead.rows[0].cells.length - 1;
  if (table.querySelector(".groups") || overflow(table) * LEAST_ZOOM <= 1) return;
  const each = Math.ceil(columns / (Math.ceil(overflow(table)) + 1));
  let last = table;
  for (let first = 1; first <= columns; first += each) {
    last = placeAfter(last, table.cloneNode(true));
    for (const row of last.rows) {
      const cells = [...row.cells];
      for (const cell of [...cells.slice(1, first), ...cells.slice(first + each)]) cell.remove();
    }
  }
  hide(table);
}

function shrinkTable(table) {
  // Borders and letters do not shrink in proportion, so it may take several steps.
  for (let zoom = 1; overflow(table) > 1.001 && zoom > 0.1; ) {
    zoom *= 0.99 / overflow(table);
    table.style.zoom = zoom;
  }
  undo.push(() => (table.style.zoom = ""));
}

function restoreScreen() {
  for (const step of undo.splice(0).reverse()) step();
}

addEventListener("beforeprint", () => {
  restoreScreen(); // a preview may be laid out more than once
  const style = document.getElementById("print-style");
  style.media = "all";
  undo.push(() => (style.media = "print"));
  for (const details of all("details:not([open])")) {
    details.open = true;
    undo.push(() => (details.open = false));
  }
  all(".scroll table").forEach(splitTable);
  all(".scroll table").forEach(shrinkTable);
  all("figure.chart").forEach(printChart);
});
addEventListener("afterprint", restoreScreen);
