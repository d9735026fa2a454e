// A portfolio's holdings and their correlations.

import { percent } from "./charts.js";

const IN_MATRIX = 10;

function addRow(table, tag, texts) {
  const cells = texts.map((textContent) => Object.assign(document.createElement(tag), { textContent }));
  table.insertRow().append(...cells);
  return cells;
}

export function showBook({ holdings, correlations }, list, matrix) {
  const size = (place) => Math.abs(holdings[place].contribution ?? 0);
  const order = [...holdings.keys()].sort((a, b) => size(b) - size(a));
  list.replaceChildren();
  addRow(list, "th", ["Holding", "Weight", "Volatility", "Beta", "Share of risk", "State"]);
  for (const { symbol, weight, volatility, beta, contribution, status } of order.map((i) => holdings[i])) {
    const figures = [percent(weight, 1), percent(volatility, 1), beta?.toFixed(2) ?? "–", percent(contribution, 1)];
    addRow(list, "td", [symbol, ...figures, status.replace("_", " ")]).at(-1).className = status === "missing" ? "alert" : status;
  }
  const shown = order.slice(0, IN_MATRIX);
  matrix.replaceChildren();
  addRow(matrix, "th", ["", ...shown.map((i) => holdings[i].symbol)]);
  for (const i of shown) {
    const values = shown.map((j) => correlations[i][j]);
    addRow(matrix, "td", [holdings[i].symbol, ...values.map((value) => value.toFixed(2))]).slice(1).forEach((cell, k) => {
      const colour = values[k] < 0 ? "--bad" : "--blue";
      cell.style.background = `color-mix(in srgb, var(${colour}) ${45 * Math.abs(values[k])}%, transparent)`;
    });
  }
}
