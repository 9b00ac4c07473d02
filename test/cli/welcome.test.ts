import { defineApp, implement } from 'callbus';
import { expect, onTestFinished, test, vi } from 'vitest';
import { welcome } from '../../src/cli/render/welcome.js';
import { listener } from '../events/harness.js';
import { Hotel } from './apps/trip.js';

function welcomeOf(...services) {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  write.mockClear();
  welcome(defineApp({ services }), 'http://127.0.0.1:8080', {});
  return write.mock.calls.map(([text]) => text).join('');
}

test('the welcome names subscribers, and never offers one as a service to call', () => {
  const [mailer, audit] = [listener('mailer', []), listener('audit', [])];
  const text = welcomeOf(mailer, audit, implement(Hotel, { book() {}, release() {} }));
  expect(text).toContain('serving trip.Hotel at');
  expect(text).toContain('/v1/services/trip.Hotel/book');
  expect(text).toContain('Events go to mailer (events.Orders), audit (events.Orders).');
  expect(welcomeOf(mailer)).toMatch(/serving no service .*\n\n {2}curl \S+\/v1\/services\n/);
});
