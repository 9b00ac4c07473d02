import { permanent } from 'callbus';
import { expect, test } from 'vitest';
import { awaitsReview, plan, Review, Trip, tripServices } from '../cli/apps/trip.js';
import { listener, Orders, placed } from '../events/harness.js';
import { describeBrowser } from '../support/browser.js';
import { waitFor } from '../support/index.js';
import { dashboard, PHONE } from './harness.js';

describeBrowser('workflows and events on the dashboard', () => {
  test('draws the steps, sends the awaited message, shows a failed undo, and starts afresh', async () => {
    const { bus, work, page, problems, open, sees, press, follow } = await dashboard({ contracts: [Trip, Review] });
    const world = { did: [], stuck: true };
    await work(...tripServices(world));
    const call = await bus.send(Trip, plan('Ann'));
    await waitFor(async () => awaitsReview(await call.status()));
    const steps = page.getByRole('region', { name: 'Steps' });
    async function tell(args) {
      await page.getByLabel('Arguments of trip.Review.decide').fill(args);
      await press('Send trip.Review.decide');
      await press('Send the message');
    }

    await open(`calls/${call.id}`);
    await sees('running, suspended');
    await sees('Waits for this message until', steps);
    await follow('trip.Trip.pack');
    await sees('count', steps);
    await page.locator('dt:text("Caused by") + dd a').click();
    await tell('["no"]');
    await sees('must be');
    await tell('[false]');
    await sees('An undo has failed', steps);
    await sees('The <b>desk</b> is closed.', steps);

    await follow('Repair and replay');
    await page.getByRole('button', { name: 'Replay from the failed step' }).waitFor();
    await page.getByLabel('Arguments, as JSON').fill('["Bo"]');
    await sees('The recorded steps stand');
    await press('Start afresh');
    await press('Run every step again');
    await tell('{"approved":true}');
    await sees('off goes Bo');
    expect(world.did).toEqual(['pack', 'book Ann', 'pack', 'book Bo']);
    expect(problems).toEqual([]);
  });

  test("shows each subscriber's backlog and failures, and removes one that nobody reads, on a phone", async () => {
    const { bus, work, page, problems, open, sees, press, follow, parked } = await dashboard({
      contracts: [Orders],
      browser: PHONE,
    });
    const heard = [];
    let isBroken = true;
    await work(
      listener('mailer', heard, () => {
        if (isBroken) throw permanent(new Error('No ink.'));
      }),
    );
    await (await work(listener('audit', heard))).stop();
    await bus.publish(Orders, placed('a'));
    await parked(1);

    await open();
    await sees('events.Orders@audit has no worker');
    await follow('remove the subscription');
    await sees('No worker reads events.Orders@audit, which has 1 event waiting');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    await press('Remove events.Orders@audit');
    await press('Remove the subscription');
    await page.getByText('No worker reads').waitFor({ state: 'detached' });
    expect(await bus.subscriptions.list()).toMatchObject([{ name: 'mailer' }]);

    await follow('1 parked in events.Orders@mailer');
    await sees('events.Orders.placed for mailer');
    isBroken = false;
    await press('Replay all');
    await press('Replay 1 call');
    await expect.poll(() => heard, { timeout: 20_000 }).toEqual(['mailer a']);
    expect(problems).toEqual([]);
  });
});
