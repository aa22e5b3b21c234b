"use strict";

const charts = JSON.parse(document.getElementById("charts").textContent);
const figures = [...document.querySelectorAll("figure")];
const config = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d"]],
};

function axis(title) {
  return {
    title: { text: title, standoff: 10, font: { size: 12 } },
    automargin: true,
    gridcolor: "#edf1f5",
    zerolinecolor: "#cfd8e1",
    separatethousands: true,
    exponentformat: "B",
  };
}

function draw(index) {
  const chart = charts[index];
  const view = chart.views[figures[index].querySelector("select").selectedIndex];
  const traces = view.traces.map((trace) => ({ x: chart.x, ...trace }));
  const isMap = traces[0].type === "heatmap";
  const fewSteps = (values) => values.length > 0 && values.length < 12 && values.every(Number.isInteger);
  const layout = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3e4c59" },
    margin: { l: 10, r: 10, t: isMap ? 14 : 34, b: 10 },
    xaxis: { ...axis(view.xTitle), showgrid: false, ticks: "outside", tickcolor: "#cfd8e1" },
    yaxis: { ...axis(view.yTitle), range: view.yRange && [...view.yRange], hoverformat: ",.6~r" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: isMap ? "closest" : "x unified",
    barmode: "relative",
    annotations: view.remark ? [{ text: view.remark, xref: "paper", yref: "paper", showarrow: false }] : [],
  };
  if (fewSteps(chart.x)) layout.xaxis.tickvals = chart.x;
  if (isMap && fewSteps(traces[0].y)) layout.yaxis.tickvals = traces[0].y;
  return Plotly.react(figures[index].querySelector(".plot"), traces, layout, config);
}

// Choosing a reservoir or a bus in one chart chooses it in the others that have it.
function choose(chosen) {
  figures.forEach((figure, index) => {
    const menu = figure.querySelector("select");
    const linked = menu.dataset.menu !== "" && menu.dataset.menu === chosen.dataset.menu;
    if (menu === chosen || (linked && [...menu.options].some((option) => option.value === chosen.value))) {
      if (menu !== chosen) menu.value = chosen.value;
      draw(index);
    }
  });
}

document.addEventListener("change", (event) => choose(event.target));
Promise.all(figures.map((_, index) => draw(index))).then(() => {
  document.body.dataset.drawn = figures.length;
});
