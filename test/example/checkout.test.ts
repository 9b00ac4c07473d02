import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { createHarness } from 'callbus/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Checkout, Rejected, Review } from '../../contracts/checkout.js';
import app from '../../worker/app.js';
import { tempDir } from '../support/index.js';

test('a checkout that is approved tells both subscribers, and one that nobody reviews is refunded', async () => {
  const folder = tempDir();
  vi.stubEnv('SHOP_DATA', folder);
  const harness = await createHarness(app);
  onTestFinished(() => (vi.unstubAllEnvs(), harness.close()));
  const checkout = (id) => harness.bus.send(Checkout, (one) => one.run(id, 60_000n, 'buyer@example.com'));
  const [approved, forgotten] = [await checkout('o-1'), await checkout('o-2')];
  await harness.bus.tell(approved.id, Review, (review) => review.decide(true));
  await harness.advance('2d');
  expect(await approved.result()).toEqual({ receiptId: expect.any(String) });
  await expect(forgotten.result()).rejects.toBeInstanceOf(Rejected);
  const counts = ['charges', 'refunds', 'parcels', 'outbox'].map((table) => readdirSync(join(folder, table)).length);
  expect(counts).toEqual([2, 1, 1, 1]);
});
