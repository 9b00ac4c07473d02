import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { afterAll, describe, onTestFinished } from 'vitest';

const executablePath = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => join(folder, name)))
  .find((file) => existsSync(file));

let browser;

/** A suite that calls `openPage`, in one browser. With no Chromium it is skipped with a warning; under `CI=true` it fails. */
export function describeBrowser(name, suite) {
  if (!executablePath) {
    const message = `There is no chromium on PATH, which "${name}" needs. Install it (apt-get install chromium).`;
    if (process.env.CI === 'true') throw new Error(message);
    process.stderr.write(`SKIPPED: ${message}\n`);
  }
  describe.skipIf(!executablePath)(name, () => {
    afterAll(async () => {
      await browser?.close();
      browser = undefined;
    });
    suite();
  });
}

/** A page that ends with the test. `problems` gathers its script errors and breaches of its policy. */
export async function openPage(options) {
  const { chromium } = await import('playwright-core');
  browser ??= await chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
  const page = await browser.newPage(options);
  onTestFinished(() => page.close());
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => {
    // An answer such as 401 or 422 is logged too, and is for the page to show.
    const isAnswer = message.text().startsWith('Failed to load resource') && message.location().url.includes('/v1/');
    if (message.type() === 'error' && !isAnswer) problems.push(`${message.text()} ${message.location().url}`);
  });
  return { page, problems };
}
