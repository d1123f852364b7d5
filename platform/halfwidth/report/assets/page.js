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
function draw(plot, view, config = options) {
  const { data, layout } = structuredClone(view);
  // On a touch screen, dragging must scroll the page and not zoom the chart.
  const settings = { template, width: plot.clientWidth, dragmode: touch ? false : "zoom" };
  Plotly.newPlot(plot, data, { ...layout, ...settings }, config);
  return fitLegend(plot, view);
}

function views(figure) {
  return (figure.views ??= read(figure.querySelector("script")));
}

// The legend wraps onto more lines on a narrow screen, and must not squeeze the chart.
function fitLegend(plot, view) {
  const legend = plot.querySelector(".legend .bg");
  const height = (view.layout.height ?? 340) + Number(legend?.getAttribute("height") ?? 0);
  return height === plot.layout.height ? null : Plotly.relayout(plot, { height });
}

async function mount(figure) {
  const [plot, picker] = [figure.querySelector(".plot"), figure.querySelector("select")];
  const chosen = () => views(figure)[picker?.selectedIndex ?? 0];
  const fit = () => {
    if (plot.clientWidth < 10 || plot.clientWidth === plot.layout.width) return;
    Plotly.relayout(plot, { width: plot.clientWidth });
    fitLegend(plot, chosen());
  };
  await draw(plot, chosen());
  picker?.addEventListener("change", () => draw(plot, chosen()));
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(figure);
}

for (const box of all(".scroll")) {
  const mark = () => {
    box.classList.toggle("moved", box.scrollLeft > 0);
    box.classList.toggle("more", box.scrollLeft + box.clientWidth < box.scrollWidth - 1);
  };
  box.addEventListener("scroll", mark, { passive: true });
  new ResizeObserver(mark).observe(box);
}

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
