/** Text as code, or nothing if there is none. */
export function code(text) {
  return text === undefined ? '' : `\`${text}\``;
}

export function table(heads, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [heads, heads.map(() => '---'), ...rows].map(line).join('\n');
}
