// A symbol's two charts. Colours are read at each drawing, so they follow light and dark.

const HEIGHT = 240;

const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

export const percent = (value, digits) => (value == null ? "–" : `${(100 * value).toFixed(digits)}%`);

const two = (number) => String(number).padStart(2, "0");

export function stamp(date) {
  const day = `${two(date.getUTCMonth() + 1)}-${two(date.getUTCDate())}`;
  return `${day} ${two(date.getUTCHours())}:${two(date.getUTCMinutes())}`;
}

function chart(element, digits, series, bands = []) {
  const axis = { stroke: colour("muted"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
  const value = (_, number) => percent(number, digits);
  const clock = (_, times) => times.map((t) => stamp(new Date(1000 * t)));
  const plot = new uPlot(
    {
      width: element.clientWidth || 300,
      height: HEIGHT,
      padding: [10, 36, 0, 0],
      tzDate: (t) => uPlot.tzDate(new Date(1000 * t), "Etc/UTC"),
      cursor: { sync: { key: "symbol" }, drag: { x: false } },
      axes: [
        { ...axis, space: 110, size: 28, values: clock },
        { ...axis, size: 60, values: (_, ticks) => ticks.map((t) => percent(t, digits)) },
      ],
      series: [
        { label: "time", value: (_, t) => (t == null ? "–" : stamp(new Date(1000 * t))) },
        ...series.map((each) => ({ value, points: { show: false }, ...each })),
      ],
      bands,
    },
    [[], ...series.map(() => [])],
    element,
  );
  new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT })).observe(element);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => plot.redraw(false));
  return plot;
}

export function symbolCharts(volatilityElement, returnsElement) {
  const edge = { stroke: colour("band"), width: 1 };
  const volatility = chart(
    volatilityElement,
    1,
    [
      { label: "filtered", stroke: colour("muted"), width: 1 },
      { label: "95% low", ...edge },
      { label: "95% high", ...edge },
      { label: "level", stroke: colour("blue"), width: 2 },
    ],
    [{ series: [3, 2], fill: colour("band") }],
  );
  const returns = chart(returnsElement, 2, [
    { label: "return", stroke: colour("muted"), fill: colour("muted"), width: 0, paths: uPlot.paths.bars({ size: [0.7, 8] }) },
    { label: "VaR", stroke: colour("blue"), width: 1.5 },
    { label: "breach", stroke: colour("bad"), paths: () => null, points: { show: true, size: 8, fill: colour("bad") } },
  ]);
  return (past) => {
    const floor = past.var.map((value) => (value == null ? null : -value));
    const breaches = past.log_return.map((r, i) => (r != null && floor[i] != null && r < floor[i] ? r : null));
    volatility.setData([past.end, past.volatility, past.volatility_low, past.volatility_high, past.volatility_level]);
    returns.setData([past.end, past.log_return, floor, breaches]);
  };
}
