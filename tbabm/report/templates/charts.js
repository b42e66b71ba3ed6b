for (const chart of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  chart.style.height = `${layout.height}px`;
  // Dragging would trap a thumb that is trying to scroll the page.
  Plotly.newPlot(chart, data, { ...layout, dragmode: false }, { responsive: true, displayModeBar: false });
}
