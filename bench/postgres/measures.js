// The peers, measures and targets of PostgreSQL as the whole bus. ../measures.js says what their fields mean.
import { figure, rate } from '../figures.js';
import { requesting, sending } from '../workload.js';
import { countIdleQueries } from './idle.js';
import { drainLargeDatabase } from './large.js';
import { flowBesideTransaction } from './open-transaction.js';

const CALLBUS = 'callbus, PostgreSQL';
const SINGLE_SENDERS = ['Graphile Worker', 'pg-boss', 'BullMQ, PostgreSQL'];
const GRAPHILES = ['Graphile Worker', 'Graphile Worker, no local queue'];
const [EMPTY, ...LARGE] = ['callbus, empty', 'callbus, million waiting and ended', 'callbus, million due next month'];
const MILLION = 1_000_000;

const alone = { module: 'callbus', on: ['postgres'] };
const graphile = { module: 'graphile', on: ['postgres'], verb: 'send' };
const large = { ...alone, on: ['largePostgres'] };

export const POSTGRES_PEERS = {
  [CALLBUS]: alone,
  'Graphile Worker, batches': { ...graphile, batched: true },
  'Graphile Worker': { ...graphile, share: 0.06 },
  'Graphile Worker, no local queue': { ...graphile, localQueue: false },
  'pg-boss': { module: 'pg-boss', on: ['postgres'], share: 0.1 },
  'BullMQ, PostgreSQL': { module: 'bullmq-postgres', on: ['postgres'], share: 0.05 },
  'callbus, 50 services': { ...alone, on: ['countingPostgres'], services: 50 },
  [EMPTY]: large,
  [LARGE[0]]: { ...large, holds: { ended: MILLION, waiting: MILLION } },
  [LARGE[1]]: { ...large, holds: { delayed: MILLION } },
};

export const POSTGRES_MEASURES = {
  'postgres-sent': {
    ...sending,
    calls: 30_000,
    rows: { 'PostgreSQL, sent': rate },
    peers: ['Graphile Worker, batches', ...SINGLE_SENDERS, CALLBUS],
  },
  'postgres-latency': {
    ...requesting,
    inFlight: 1,
    pause: 15,
    calls: 150,
    evenShares: true,
    rows: {
      'idle worker, until the start': figure('ms', 2, 'untilStart'),
      // Graphile Worker has no replies.
      'idle worker, until our reply or their start': figure('ms', 2, 'untilEnd'),
    },
    peers: [...GRAPHILES, CALLBUS],
  },
  'postgres-large': {
    ...sending,
    take: drainLargeDatabase,
    calls: 40_000,
    rows: {
      'PostgreSQL, drained': rate,
      'PostgreSQL, peak resident': figure('MB', 0, 'peak'),
      'PostgreSQL, resident at the end ÷ at the start': figure('×', 2, 'growth'),
    },
    peers: [EMPTY, ...LARGE],
  },
  'postgres-idle': {
    ...sending,
    take: countIdleQueries,
    rows: {
      'idle, queries': figure('a second', 1, 'queries'),
      'idle, transactions': figure('a second', 1, 'transactions'),
      'idle, all statements': figure('a second', 1, 'statements'),
    },
    peers: ['callbus, 50 services'],
  },
  'postgres-transaction': {
    ...sending,
    take: flowBesideTransaction,
    calls: 5000,
    rows: {
      'before an open transaction': rate,
      'at its end ÷ before': figure('×', 2, 'during'),
      'after it ÷ before': figure('×', 2, 'after'),
    },
    peers: [CALLBUS],
  },
};

export const POSTGRES_TARGETS = [
  { row: 'PostgreSQL, sent', peer: CALLBUS, against: 'Graphile Worker, batches', least: 1 },
  ...SINGLE_SENDERS.map((against) => ({ row: 'PostgreSQL, sent', peer: CALLBUS, against, least: 5 })),
  ...GRAPHILES.map((against) => ({
    row: 'idle worker, until our reply or their start',
    peer: CALLBUS,
    against,
    most: 2,
  })),
  ...LARGE.map((peer) => ({ row: 'PostgreSQL, drained', peer, against: EMPTY, least: 0.8 })),
  ...LARGE.map((peer) => ({ row: 'PostgreSQL, peak resident', peer, against: EMPTY, most: 1.2 })),
  { row: 'idle, queries', peer: 'callbus, 50 services', most: 5 },
];
