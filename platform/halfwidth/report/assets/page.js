"use strict";

const read = (element) => JSON.parse(element.textContent);
const template = { layout: read(document.getElementById("base-layout")) };
const touch = matchMedia("(pointer: coarse)").matches;
const options = {
  displaylogo: false,
  typesetMath: false,
  showTips: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
  toImageButtonOptions: { format: "svg" },
};

async function draw(plot, view) {
  const { data, layout } = structuredClone(view);
  // On a touch screen, dragging must scroll the page and not zoom the chart.
  const settings = { template, width: plot.clientWidth, dragmode: touch ? false : "zoom" };
  await Plotly.newPlot(plot, data, { ...layout, ...settings }, options);
  await fitLegend(plot, view);
}

// The legend wraps onto more lines on a narrow screen, and must not squeeze the chart.
function fitLegend(plot, view) {
  const legend = plot.querySelector(".legend .bg");
  const extra = legend ? Number(legend.getAttribute("height")) : 0;
  return Plotly.relayout(plot, { height: (view.layout.height ?? 340) + extra });
}

async function mount(figure) {
  const plot = figure.querySelector(".plot");
  const picker = figure.querySelector("select");
  const views = read(figure.querySelector("script"));
  const chosen = () => views[picker ? picker.selectedIndex : 0];
  await draw(plot, chosen());
  picker?.addEventListener("change", () => draw(plot, chosen()));
  new ResizeObserver(() =>
    requestAnimationFrame(async () => {
      if (plot.clientWidth < 10 || plot.clientWidth === plot.layout.width) return;
      await Plotly.relayout(plot, { width: plot.clientWidth });
      await fitLegend(plot, chosen());
    }),
  ).observe(figure);
}

// In a sandboxed frame, following a #link would load the frame's parent address.
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    document.getElementById(link.getAttribute("href").slice(1)).scrollIntoView();
  });
}

(async () => {
  for (const figure of document.querySelectorAll("figure.chart")) {
    await mount(figure);
    await new Promise((resume) => setTimeout(resume)); // lets the page paint between charts
  }
  document.body.dataset.ready = "true";
})();
