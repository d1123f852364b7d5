"use strict";

const read = (element) => JSON.parse(element.textContent);
const all = (selector) => [...document.querySelectorAll(selector)];
const template = { layout: read(document.getElementById("base-layout")) };
const touch = matchMedia("(pointer: coarse)").matches;
const options = {
  displaylogo: false,
  typesetMath: false,
  showTips: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
  toImageButtonOptions: { format: "svg" },
};

// Plotly draws before it returns, which printing relies on: the browser waits for no promise.
function draw(figure) {
  const plot = figure.querySelector(".plot");
  const { data, layout } = structuredClone(chosen(figure));
  // On a touch screen, dragging must scroll the page and not zoom the chart.
  const settings = { template, width: plot.clientWidth, dragmode: touch ? false : "zoom" };
  Plotly.newPlot(plot, data, { ...layout, ...settings }, options);
  return fitLegend(figure);
}

function chosen(figure) {
  figure.views ??= read(figure.querySelector("script"));
  return figure.views[figure.querySelector("select")?.selectedIndex ?? 0];
}

// The legend wraps onto more lines on a narrow screen, and must not squeeze the chart.
function fitLegend(figure) {
  const plot = figure.querySelector(".plot");
  const legend = plot.querySelector(".legend .bg");
  const extra = legend ? Number(legend.getAttribute("height")) : 0;
  return Plotly.relayout(plot, { height: (chosen(figure).layout.height ?? 340) + extra });
}

function fit(figure) {
  const plot = figure.querySelector(".plot");
  if (!plot.layout) return draw(figure);
  if (plot.clientWidth < 10 || plot.clientWidth === plot.layout.width) return;
  Plotly.relayout(plot, { width: plot.clientWidth });
  return fitLegend(figure);
}

async function mount(figure) {
  await fit(figure);
  figure.querySelector("select")?.addEventListener("change", () => draw(figure));
  new ResizeObserver(() => requestAnimationFrame(() => fit(figure))).observe(figure);
}

for (const box of all(".scroll")) {
  const mark = () => {
    box.classList.toggle("moved", box.scrollLeft > 0);
    box.classList.toggle("more", box.scrollLeft + box.clientWidth < box.scrollWidth - 1);
  };
  box.addEventListener("scroll", mark, { passive: true });
  new ResizeObserver(mark).observe(box);
}

// The browser lays the paper out after this event, and runs no script then. So the paper's style
// is put on now, and the charts and tables are fitted to it.
const unfolded = [];
addEventListener("beforeprint", () => {
  document.getElementById("print-style").media = "all";
  unfolded.push(...all("details:not([open])"));
  for (const details of unfolded) details.open = true;
  for (const picker of all("select")) {
    const text = `${picker.selectedOptions[0].text} (one of ${picker.length} views on the screen)`;
    picker.nextElementSibling.textContent = text;
  }
  for (const table of all(".scroll table")) {
    table.style.zoom = "";
    const room = table.parentElement.clientWidth;
    // Borders and letters do not shrink in proportion, so it may take several steps.
    for (let zoom = 1; table.getBoundingClientRect().width > room + 0.5 && zoom > 0.1; ) {
      zoom *= (0.99 * room) / table.getBoundingClientRect().width;
      table.style.zoom = zoom;
    }
  }
  all("figure.chart").forEach(fit);
});
addEventListener("afterprint", () => {
  document.getElementById("print-style").media = "print";
  for (const details of unfolded.splice(0)) details.open = false;
  for (const table of all(".scroll table")) table.style.zoom = "";
  all("figure.chart").forEach(fit);
});

// In a sandboxed frame, following a #link would load the frame's parent address.
for (const link of all("nav a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.getElementById(link.getAttribute("href").slice(1)).scrollIntoView();
  });
}

(async () => {
  for (const figure of all("figure.chart")) {
    await mount(figure);
    await new Promise((resume) => setTimeout(resume)); // lets the page paint between charts
  }
  document.body.dataset.ready = "true";
})();
