// Charts in the page's own colours, with one colour for each asset everywhere.
"use strict";

const FIXED_COLOURS = { pv: "#e0a100", load: "#8a94a6", grid: "#a05fd6", wind: "#2aa7c9", ev: "#d65f9a", heat: "#d63b3b" };
const BATTERY_COLOURS = ["#17a673", "#6fb52c", "#0f8080", "#5fcf9f"];
const ENGINE_COLOURS = ["#e2622f", "#b5452a", "#f08f5a", "#8f5a3c"];
const HEAT_COLOURS = ["#c08a1e", "#7c6fd6", "#3b9fd6", "#a3703c", "#5a7f9f"];
const SERIES_COLOURS = ["#3b82f6", "#e2622f", "#17a673", "#a05fd6", "#e0a100", "#2aa7c9", "#d65f9a", "#8a94a6", "#6fb52c"];
const [MONEY_COLOUR] = SERIES_COLOURS;
// Greys that show on a dark screen and on paper alike.
const [INK, PALE_INK] = ["#66758c", "#9aa5b5"];
const PAPER_PX = { width: 640, height: 860 };

function colourOf(site, name) {
  for (const [assets, colours] of [[site.batteries, BATTERY_COLOURS], [site.engines, ENGINE_COLOURS], [[...site.heaters, ...site.boilers, ...site.heat_stores], HEAT_COLOURS]]) {
    const index = assets.findIndex((asset) => asset.name === name);
    if (index >= 0) return colours[index % colours.length];
  }
  return FIXED_COLOURS[name];
}

const machinesOf = (site) => [...site.batteries, ...site.engines, ...site.heaters];
const hasOnlyHeat = (site, name) => Boolean(site.heat) && (name === "heat" || [...site.boilers, ...site.heat_stores].some((asset) => asset.name === name));
const assetLabel = (site, name) => [el("span.dot", { style: `background:${colourOf(site, name)}` }), name];
const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
// Plotly reads some HTML tags in its labels.
const plain = (text) => (typeof text === "string" ? text.replaceAll("&", "&amp;").replaceAll("<", "&lt;") : text);

function line(name, x, y, color, { dash, shape, ...more } = {}) {
  const style = { color, dash, shape, width: dash ? 1.5 : 2 };
  return { name: plain(name), x, y, mode: x.length > 1 ? "lines" : "markers", line: style, ...more };
}

function band(name, x, low, high, color, { shape, ...more } = {}) {
  const edge = { x, mode: "lines", line: { width: 0, shape }, hoverinfo: "skip", ...more };
  const fill = { fill: "tonexty", fillcolor: `${color}2e`, showlegend: Boolean(name) };
  return [{ ...edge, y: low, showlegend: false }, { ...edge, y: high, name, ...fill }];
}

const axis = (text, more) => ({
  title: { text: plain(text), font: { size: 12 }, standoff: 8 },
  gridcolor: themed("line"), zerolinecolor: `${themed("muted")}88`, automargin: true, fixedrange: true,
  hoverformat: ",.2f", ...more,
});
const dayAxis = (count) =>
  axis("", { type: "date", hoverformat: "%a %e %b %Y", tickformat: "%e %b", showgrid: false, ...(count <= 7 && { dtick: 864e5 }) });

// Drawn once it is on the page and has a width.
function chart(traces, layout, onClick) {
  const node = el(".chart", { style: `height:${layout.height ?? 320}px` });
  node.draw = async () => {
    const base = {
      paper_bgcolor: "transparent", plot_bgcolor: "transparent", margin: { l: 56, r: 24, t: 8, b: 36 },
      font: { family: "system-ui, sans-serif", size: 12, color: themed("muted") },
      hovermode: "x unified", hoverlabel: { namelength: -1, bgcolor: themed("card"), font: { color: themed("text") } },
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal" },
    };
    await Plotly.newPlot(node, traces, { ...base, ...layout }, { displayModeBar: false, responsive: true });
    if (onClick) node.on("plotly_click", (event) => onClick(event.points[0].x));
  };
  return node;
}

// A chart keeps the screen's size on paper, and would be cut off.
const drawnCharts = () => document.querySelectorAll(".js-plotly-plot");
addEventListener("beforeprint", () => drawnCharts().forEach((node) => {
  node.screenHeight ??= node.layout.height ?? 320;
  Plotly.relayout(node, { width: PAPER_PX.width, height: Math.min(node.screenHeight, PAPER_PX.height) });
}));
addEventListener("afterprint", () => drawnCharts().forEach((node) => Plotly.relayout(node, { width: null, height: node.screenHeight })));

async function show(parent, ...children) {
  const scroll = window.scrollY;
  parent.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
  parent.replaceChildren(...children.flat().filter(Boolean));
  await Promise.all([...parent.querySelectorAll(".chart")].map((node) => node.draw()));
  window.scrollTo(0, scroll);
}
