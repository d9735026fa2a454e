// Draws a section's charts when it is first opened.
const COLOURS = ["#2f6fde", "#e08a1e", "#1f9254", "#9558d1"];
const css = (name) => getComputedStyle(document.body).getPropertyValue(name);
const percent = (value) => (value == null ? "" : `${+(100 * value).toPrecision(3)}%`);

function style(kind, colour) {
  const dots = (size, fill) => ({
    stroke: fill, paths: () => null, points: { show: true, size, fill, width: 0 },
  });
  if (kind === "dots") return dots(3, css("--soft"));
  if (kind === "marks") return dots(5, "#d63a3a");
  const plain = { stroke: colour, points: { show: false } };
  if (kind === "bars") return { ...plain, fill: colour, paths: uPlot.paths.bars({ size: [0.8] }) };
  return kind === "level" ? { ...plain, stroke: css("--ink"), dash: [6, 4] } : plain;
}

function draw(figure) {
  const { title, x, labels, series } = JSON.parse(figure.dataset.chart);
  const axis = { stroke: css("--soft"), grid: { stroke: css("--rule"), width: 1 }, ticks: { show: false } };
  const label = (place) => labels[place] ?? "";
  let lines = 0;
  const chart = new uPlot({
    title,
    width: figure.clientWidth,
    height: 260,
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
    scales: labels ? {
      x: { time: false, range: [-0.6, labels.length - 0.4] },
      y: { range: (_, low, high) => [0, 1.1 * high] },
    } : {},
    axes: [
      labels ? { ...axis, incrs: [1, 2, 4, 6, 12], values: (_, at) => at.map(label) } : axis,
      { ...axis, size: 60, values: (_, at) => at.map(percent) },
    ],
    series: [
      labels ? { label: "from", value: (_, place) => label(place) } : { label: "UTC" },
      ...series.map(([name, kind]) => ({
        label: name,
        value: (_, value) => percent(value),
        ...style(kind, COLOURS[kind === "line" ? lines++ % COLOURS.length : 0]),
      })),
    ],
  }, [x ?? [...labels.keys()], ...series.map((each) => each[2])], figure);
  addEventListener("resize", () => chart.setSize({ width: figure.clientWidth, height: 260 }));
}

for (const section of document.querySelectorAll("details")) {
  const show = () => section.open && section.querySelectorAll("figure:empty").forEach(draw);
  section.addEventListener("toggle", show);
  show();
}
