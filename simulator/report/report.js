const figures = JSON.parse(document.getElementById("figures").textContent);
const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };
const PRINT_WIDTH = 680;

const drawers = [...document.querySelectorAll("figure")].map((figure, index) => {
  const select = figure.querySelector("select");
  const draw = (width) => {
    const { data, layout } = structuredClone(figures[index][select ? select.selectedIndex : 0]);
    const plot = figure.querySelector(".plot");
    // On a phone the legend takes a line for each entry.
    const entries = layout.showlegend ? data.filter((trace) => trace.name && trace.showlegend !== false).length : 0;
    layout.height += !width && innerWidth < 600 ? 19 * entries : 0;
    plot.style.height = `${layout.height}px`;
    return Plotly.react(plot, data, width ? { ...layout, width } : { ...layout, autosize: true }, config);
  };
  select?.addEventListener("change", () => draw());
  return draw;
});
const drawAll = (width) => Promise.all(drawers.map((draw) => draw(width)));

drawAll().then(() => { document.body.dataset.ready = "true"; });
addEventListener("beforeprint", () => drawAll(PRINT_WIDTH));
addEventListener("afterprint", () => drawAll());
