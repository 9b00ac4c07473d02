import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { describeRabbit, waitFor } from '../../support/index.js';
import { collect, message, NAME, numbers, opened, texts } from './harness.js';

describeRabbit('a flush', (site) => {
  // A worker flushes for each call that it takes over from a dead one, so hundreds come at once.
  test('lets no acknowledgement overtake the end of a consumer, which would make healthy calls look crashed', async () => {
    const transport = await opened(await site.fresh(NAME));
    await Promise.all(numbers(200).map((text) => transport.publish(message(text))));
    const { consumer, got, until } = await collect(transport, { prefetch: 100, hold: true });
    await until(100);

    const flushes = numbers(100).map(() => consumer.flush());
    const pausing = consumer.pause();
    await nextTurn();

    for (const delivery of got.slice(0, 100)) {
      void delivery.settle({});
      flushes.push(consumer.flush());
      await nextTurn();
    }
    await Promise.all([pausing, ...flushes]);
    expect(got).toHaveLength(100);

    await consumer.resume();
    await waitFor(() => got.length === 200);
    expect(got.filter(({ redelivered }) => redelivered)).toEqual([]);
  });

  test.each([
    ['with no pause', () => undefined],
    ['while a pause is under way', (consumer) => consumer.pause()],
    ['while another flush waits', (consumer) => Promise.resolve().then(() => consumer.flush())],
  ])('does not overtake the cancel of a consumer that is closed %s', async (_, before) => {
    const transport = await opened(await site.fresh(NAME));
    await Promise.all(numbers(200).map((text) => transport.publish(message(text))));
    const { consumer, got, until } = await collect(transport, { prefetch: 100, hold: true });
    await until(100);

    // After an acknowledgement the cancel waits for the message that it made room for, so there is time to overtake.
    void got[0].settle({});
    const steps = [consumer.flush(), before(consumer)];
    await nextTurn();
    steps.push(consumer.close());
    for (const delivery of got.slice(1, 100)) {
      void delivery.settle({});
      steps.push(consumer.flush());
    }
    await Promise.all(steps);

    const rest = await (await collect(transport)).until(100);
    // The first acknowledgement rightly made room for one more, which the closed consumer gave back.
    expect(texts(rest.filter(({ redelivered }) => redelivered)).filter((text) => text !== '100')).toEqual([]);
  });
});
