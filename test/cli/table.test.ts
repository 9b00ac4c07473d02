import stringWidth from 'string-width';
import { expect, test, vi } from 'vitest';
import { ProgressBar } from '../../src/cli/render/progress.js';
import { table } from '../../src/cli/render/table.js';
import { screenOf } from '../../src/cli/render/terminal.js';

const COLUMNS = [{ title: 'ID' }, { title: 'WHEN', spare: true }, { title: 'CODE', tone: 'red' }, { title: 'TEXT' }];
const LONG = '失敗 👩‍👩‍👧 '.repeat(20).trim();
const ROWS = [
  ['注文', 'yesterday', 'fault', LONG],
  ['a\u001b', 'now', 'crashed', 'short'],
];

test('a piped table is plain, whole and aligned for wide characters', () => {
  expect(table(COLUMNS, ROWS, screenOf({}, {})).split('\n')).toEqual([
    'ID       WHEN       CODE     TEXT',
    `注文     yesterday  fault    ${LONG}`,
    'a\\u001b  now        crashed  short',
  ]);
});

test('a table fits any terminal, and has colour unless NO_COLOR is set', () => {
  const lines = (columns, env) => table(COLUMNS, ROWS, screenOf({ isTTY: true, columns }, env)).split('\n');
  for (let width = 5; width <= 80; width += 3) {
    expect(Math.max(...lines(width, {}).map((line) => stringWidth(line)))).toBeLessThanOrEqual(width);
  }
  expect(lines(80, {})[1]).toContain('\u001b[31mfault');
  expect(lines(20, { NO_COLOR: '1' })).toEqual([
    'ID       CODE',
    '注文     fault',
    '  失敗 👩‍👩‍👧 失敗 👩‍👩‍👧 …',
    'a\\u001b  crashed',
    '  short',
  ]);
});

test('a progress bar is drawn only on a terminal, and leaves nothing behind', ({ onTestFinished }) => {
  vi.stubEnv('TERM', 'xterm');
  onTestFinished(() => void vi.unstubAllEnvs());
  const drawn = (isTTY) => {
    const writes = [];
    const bar = new ProgressBar({ isTTY, columns: 60, write: (text) => writes.push(text) });
    bar.show('Sending', 500, 2000);
    bar.show('Sending', 2000, 2000);
    bar.clear();
    return writes;
  };
  expect(drawn(false)).toEqual([]);
  expect(drawn(true)).toEqual([
    expect.stringMatching(/Sending .*█{7}[^█]*░{23}.* 25% +500 of 2,000$/),
    expect.stringMatching(/█{30}.* 100% +2,000 of 2,000$/),
    '\r\u001b[K',
  ]);
});
