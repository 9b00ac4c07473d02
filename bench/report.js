import { summarize } from './statistics.js';

/** One row for each figure and peer. A ratio is taken within each round, where the peers met the same machine. */
export function rowsOf(measure, turnsByPeer) {
  const [baseline] = Object.values(turnsByPeer);
  return Object.entries(measure.rows).flatMap(([figure, { unit, digits, of }]) =>
    Object.entries(turnsByPeer).map(([peer, turns]) => ({
      figure,
      peer,
      unit,
      digits,
      value: summarize(turns.map(of)),
      ratio: turns === baseline ? undefined : summarize(turns.map((turn, round) => of(turn) / of(baseline[round]))),
    })),
  );
}

/** The rows as a Markdown table that also reads well on a terminal. */
export function tableOf(rows) {
  const header = ['measure', 'peer', 'median (least to most)', `× ${rows[0].peer}`];
  const body = rows.map(({ figure, peer, unit, digits, value, ratio }) => [
    `${figure}, ${unit}`,
    peer,
    withSpread(value, digits),
    ratio ? withSpread(ratio, 2) : '',
  ]);
  const widths = header.map((_, column) => Math.max(...[header, ...body].map((cells) => cells[column].length)));
  return [header, widths.map((width) => '-'.repeat(width)), ...body]
    .map((cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`)
    .join('\n');
}

function withSpread({ median, min, max }, digits) {
  const { format } = new Intl.NumberFormat('en', { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return `${format(median)} (${format(min)} to ${format(max)})`;
}
