import { summarize } from './statistics.js';

const [WIDTH, LABELS, LONGEST, LINE] = [720, 190, 450, 24];
const CHARTED = { sent: 'Sent calls a second', requested: 'Requested calls a second' };

/** The medians of the two main measures as bars, each with its spread. It is legible on light and dark pages. */
export function chartOf(rows) {
  const parts = [];
  let y = 0;
  for (const [name, title] of Object.entries(CHARTED)) {
    const bars = rows.filter(({ row }) => row === name).map(({ peer, values }) => ({ peer, ...summarize(values) }));
    const x = (value) => (LABELS + (value / Math.max(...bars.map(({ max }) => max))) * LONGEST).toFixed(1);
    parts.push(`<text x="16" y="${(y += 1.5 * LINE)}" font-weight="bold">${title}</text>`);
    for (const { peer, median, min, max } of bars.sort((a, b) => b.median - a.median)) {
      const colour = peer.startsWith('callbus') ? '#2457d6' : '#9aa4b2';
      y += LINE;
      parts.push(
        `<text x="${LABELS - 8}" y="${y}" text-anchor="end">${peer}</text>`,
        `<path d="M${LABELS} ${y - 4}H${x(median)}" stroke="${colour}" stroke-width="16"/>`,
        `<path d="M${x(min)} ${y - 4}H${x(max)}" stroke="#1b2028"/>`,
        `<text x="${x(max)}" y="${y}" dx="6">${Math.round(median).toLocaleString('en')}</text>`,
      );
    }
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + LINE}" font-family="sans-serif" font-size="13" fill="#1b2028">`,
    '<rect width="100%" height="100%" rx="8" fill="#fff"/>',
    ...parts,
    '</svg>\n',
  ].join('\n');
}
