import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { openPage } from '../support/browser.js';
import { folderWith, ROOT } from '../support/files.js';
import { runCli } from '../support/processes.js';

async function openMap(policy) {
  const cwd = folderWith({ 'gatechain.yaml': policy });
  expect((await runCli(['map', '-o', 'map.html'], { cwd, env: { ACME_KEY: 'HUSH' } })).code).toBe(0);
  const page = await openPage({ offline: true });
  const requests = [];
  page.on('request', (request) => requests.push(request.url()));
  await page.goto(pathToFileURL(join(cwd, 'map.html')).href);
  expect([requests.length, (await page.content()).includes('HUSH')]).toEqual([1, false]);
  return page;
}

test('the map works offline, shows findings in place, filters its rules and has a dark form', async () => {
  const page = await openMap(readFileSync(join(ROOT, 'test/fixtures/shop.yaml'), 'utf8'));
  const rules = page.locator('tbody:visible');
  expect(await rules.count()).toBe(7);
  expect(await rules.nth(2).innerText()).toMatch(/orders\/export.*role STAFF.*error unreachable-rule/s);
  await page.fill('input', 'site admin');
  expect(await rules.allInnerTexts()).toEqual([expect.stringContaining('/admin/*')]);
  await page.fill('input', 'nothing like it');
  expect(await page.isVisible('#none')).toBe(true);

  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).not.toBe(light);
});

test("a policy's text stays text", async () => {
  const page = await openMap('chains: { name: "<img src=x>", rules: { match: "/<img>", access: { role: "<img>" } } }');
  expect([await page.locator('img').count(), await page.innerText('h2')]).toEqual([
    0,
    expect.stringContaining('<img src=x>'),
  ]);
});
