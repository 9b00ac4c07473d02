import { expect, test } from 'vitest';
import { describeBrowser } from '../support/browser.js';
import { waitFor } from '../support/index.js';
import { MARKUP, Pay, Ship } from './app.js';
import { dashboard, PHONE } from './harness.js';

describeBrowser('control from the dashboard', () => {
  test('pauses a service, shows that and the backlog of its groups, and resumes it, on a phone', async () => {
    const { bus, world, page, problems, open, sees, press, follow } = await dashboard({ browser: PHONE });
    const fits = async () => expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    await open();
    await press('Pause dash.Pay');
    await press('Pause the service');
    await sees('dash.Pay was paused');
    expect(await bus.paused()).toMatchObject([{ name: Pay.name }]);

    const calls = [];
    for (const group of ['small', MARKUP, MARKUP]) {
      calls.push(await bus.send(Pay, (pay) => pay.charge('held', 1n, 'EUR'), { group }));
    }
    await sees('has 3 calls waiting');
    await sees('paused', page.getByRole('row', { name: 'dash.Pay' }));
    expect(await page.getByText('no worker').count()).toBe(0);
    await fits();
    const lastTab = await page.getByRole('link', { name: 'Schedules' }).boundingBox();
    expect(lastTab.x + lastTab.width).toBeLessThanOrEqual(360);
    await follow('Groups');
    const rows = page.getByRole('table', { name: 'Groups' }).locator('tbody tr');
    await rows.first().waitFor();
    expect(await rows.allTextContents()).toEqual([`${MARKUP}dash.Pay200`, 'smalldash.Pay100']);
    await fits();
    await open(`calls/${calls[0].id}`);
    await sees('dash.Pay was paused');
    await sees('small', page.getByRole('region', { name: 'Details' }));
    expect(world.charged).toEqual([]);

    await open();
    await press('Resume dash.Pay');
    await press('Resume the service');
    await Promise.all(calls.map((call) => call.result()));
    await page.getByText('dash.Pay was paused').waitFor({ state: 'detached' });
    expect(problems).toEqual([]);
  });

  test("runs a delayed call now, and shows a failed call's log as text", async () => {
    const { bus, page, problems, open, sees, press, parked } = await dashboard();
    const { id } = await bus.send(Pay, (pay) => pay.fail(MARKUP), { delay: '1h' });
    await open(`calls/${id}`);
    await press('Run now');
    await press('Run the call');
    await parked(1);
    for (const view of ['calls', 'parked']) {
      await open(`${view}/${id}`);
      await sees(view === 'calls' ? 'Why it ended' : 'Why it is parked');
      const log = page.getByRole('region', { name: 'Log' });
      await sees('attempt 2', log);
      expect(await log.locator('code').allTextContents()).toEqual(
        [1, 2].map((tries) => `Looking at ${MARKUP} {"tries":${tries}}`),
      );
      expect(await page.locator('b').count()).toBe(0);
      expect(await page.getByRole('button', { name: 'Run now' }).count()).toBe(0);
    }
    expect(problems).toEqual([]);
  });

  test('pauses, triggers and resumes a schedule, and pages through many', async () => {
    const { bus, page, problems, open, sees, press, follow } = await dashboard();
    const names = ['..', ...Array.from({ length: 99 }, (_, n) => `ship-${n}`)];
    await Promise.all(names.map((name) => bus.schedules.set(name, '@yearly', Ship, (ship) => ship.book())));
    const stateOf = async (name) => (await bus.schedules.list()).find((one) => one.name === name);
    await waitFor(() => stateOf('yearly'));
    await open('schedules');
    await press('Pause ..');
    await sees('none while paused');
    expect(await stateOf('..')).toMatchObject({ paused: true });
    await press('Resume ..');
    await sees('The schedule .. is resumed.');
    expect(await stateOf('..')).toMatchObject({ paused: false });

    await follow('Next page');
    await press('Trigger yearly');
    expect(await page.locator('tbody tr').count()).toBe(1);
    await press('Send the call');
    await follow('Open the last call of yearly');
    await sees('Attempt 1 succeeded');
    expect(problems).toEqual([]);
  });
});
