import { expect, test } from 'vitest';
import { describeRabbit, waitFor } from '../../support/index.js';
import { message, NAME, opened, plain } from './harness.js';

describeRabbit('another AMQP client', (site) => {
  test('finds a content type on every message, and the id of a call that travels alone', async () => {
    const place = await site.fresh(NAME);
    const now = 1_700_000_000_123;
    const transport = await opened({ ...place, now: () => now });
    const body = Buffer.from('{}');
    await transport.publish(message('alone', { body }));
    await transport.publish(message('retry', { body, metadata: { attempts: 1, crashes: 0 } }));
    await transport.publish(message('é'.repeat(128), { body }));
    await Promise.all(['one', 'two'].map((id) => transport.publish(message(id, { body, pack: true }))));

    const seen = [];
    await (await plain(place.broker)).consume(`${place.namespace}.${NAME}`, ({ properties }) => seen.push(properties));
    await waitFor(() => seen.length === 4);
    // An id of more than 255 bytes does not fit the property, and a pack has no one id.
    expect(seen.map(({ messageId }) => messageId)).toEqual(['alone', 'retry', undefined, undefined]);
    // Workers of 0.1.0 take the time in queue from a timestamp in milliseconds.
    expect(seen).toMatchObject(Array(4).fill({ contentType: 'application/json', timestamp: now }));
  });
});
