import { stringifyJson } from '../../wire/codec/json.js';
import type { App } from '../../worker/define/app.js';
import { sampleCall } from '../calls/sample.js';
import type { ProcessFlags } from '../config/flags.js';
import { print } from './output.js';

/** Tells a developer what is running, and gives a command to try. */
export function welcome(app: App, url: string, { tokens }: ProcessFlags): void {
  const contracts = app.services.flatMap(({ contract, subscriber }) => (subscriber === undefined ? contract : []));
  const base = url.replace('//0.0.0.0:', '//127.0.0.1:').replace('//[::]:', '//[::1]:');
  const call = sampleCall(contracts);
  const words = ['curl'];
  if (call) {
    words.push(shellWord(`${base}/v1/services/${encodeURI(call.interface)}/${encodeURI(call.method)}`));
    words.push("-H 'Content-Type: application/json' -H 'Prefer: wait=10' -d", shellWord(stringifyJson(call.args)));
  } else words.push(shellWord(`${base}/v1/services`));
  // The secret stays out of the output, which may be a log.
  if (tokens) words.push('-H "Authorization: Bearer $TOKEN"');

  const invitation = tokens ? "With a token's secret in $TOKEN, try" : 'Try';
  const names = contracts.map(({ name }) => name).join(', ') || 'no service';
  print(`\ncallbus is serving ${names} at ${base}. ${invitation}:\n\n  ${words.join(' ')}\n`);
  const subscribers = app.services.flatMap(({ contract, subscriber }) =>
    subscriber === undefined ? [] : `${subscriber} (${contract.name})`,
  );
  if (subscribers.length > 0) print(`Events go to ${subscribers.join(', ')}.\n`);
  print(`The dashboard is at ${base}/ui\n`);
}

function shellWord(text: string): string {
  return /^[\w./:%-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
