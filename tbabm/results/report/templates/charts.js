for (const chart of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(chart.closest("figure").querySelector("script").textContent);
  chart.style.height = `${layout.height}px`;
  // Dragging would trap a thumb that is trying to scroll the page.
  Plotly.newPlot(chart, data, { ...layout, dragmode: false }, { responsive: true, displayModeBar: false });
}
