// Loads and draws a page's Plotly figures one at a time, the nearest to the reader first.
// A figure is the JSON that follows its element, as in report.html. On the site it is a script,
// named by data-figure, that calls kernriskFigure, since pages opened from disk cannot fetch.
(async () => {
  const config = {
    responsive: true,
    displaylogo: false,
    scrollZoom: false,
    modeBarButtons: [["toImage", "resetViews"]],
    toImageButtonOptions: { scale: 3 },
  };
  const flatButtons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
  const areaButtons = [["toImage", "zoomInGeo", "zoomOutGeo", "pan2d", "resetGeo"]];

  const load = (source) =>
    new Promise((resolve, reject) => {
      window.kernriskFigure = resolve;
      const onerror = () => reject(new Error(`${source} did not load`));
      document.head.append(Object.assign(document.createElement("script"), { src: source, onerror }));
    });

  // Between two frames Plotly takes the heatmap away for a moment, which makes the map flicker.
  const keepHeatmap = (plot) => {
    for (const layer of plot.querySelectorAll(".heatmaplayer")) {
      const parent = layer.parentNode;
      queueMicrotask(() => layer.isConnected || parent.prepend(layer));
    }
  };

  const draw = async (plot) => {
    const { data, layout, frames } = plot.dataset.figure
      ? await load(plot.dataset.figure)
      : JSON.parse(plot.nextElementSibling.textContent);
    // Panels of the same areas hold their outlines and names only once.
    for (const trace of data.filter((trace) => "areasOf" in trace)) {
      const { geojson, locations, hovertext } = data[trace.areasOf];
      Object.assign(trace, { geojson, locations, hovertext });
    }
    if (layout.scene && plot.clientWidth < 500) {
      // Labels keep their size on a phone, so the scene shrinks to leave them room, and dots too.
      for (const axis of "xyz") layout.scene.aspectratio[axis] *= 0.92;
      for (const { marker } of data) if (marker) marker.size *= 0.6;
    }
    const modeBarButtons = layout.geo ? areaButtons : flatButtons;
    const options = layout.scene ? config : { ...config, modeBarButtons };
    await Plotly.newPlot(plot, { data, layout, frames, config: options });
    plot.on("plotly_transitioning", () => keepHeatmap(plot));
    // On a busy machine Plotly can miss the end of a drag, and the slider then ignores Play.
    plot.on("plotly_buttonclicked", () => {
      for (const slider of plot._fullLayout.sliders ?? []) slider._dragging = false;
    });
  };

  const distance = (plot) => Math.abs(plot.getBoundingClientRect().top);
  const waiting = [...document.querySelectorAll(".plot")];
  while (waiting.length) {
    const plot = waiting.sort((a, b) => distance(a) - distance(b)).shift();
    try {
      await draw(plot);
      plot.dataset.state = "drawn";
    } catch (error) {
      plot.textContent = plot.getAttribute("aria-label");
      plot.dataset.state = "failed";
      console.error(error);
    }
  }
})();
