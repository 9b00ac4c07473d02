import { appendFileSync } from 'node:fs';
import { defineApp, startWorker, subscribe } from 'callbus';
import { News, SUBSCRIBERS } from './news.js';

const { place, journal } = JSON.parse(process.argv[2]);
const services = SUBSCRIBERS.map((name) =>
  subscribe(name, News, { happened: (n) => appendFileSync(journal, `${name} ${n}\n`) }),
);
await startWorker(defineApp({ services }), place);
console.log('subscribed');
