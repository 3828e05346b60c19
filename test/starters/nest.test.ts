import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { ROOT } from '../support/files.js';
import { freePort, send } from '../support/http.js';
import { startNode } from '../support/processes.js';
import { installStarter, run } from '../support/starters.js';
import { SECRET, sign } from '../support/tokens.js';

let project = '';

beforeAll(async () => {
  project = await installStarter('examples/starters/nest');
});

test('its end-to-end tests pass under Jest as it comes', async () => {
  expect(await run(project, ['npm', 'run', 'test:e2e'], { FORCE_COLOR: '0' })).toMatch(/Tests: +3 passed/);
});

test('the production build is guarded', async () => {
  await run(project, ['npm', 'run', 'build']);
  const port = await freePort();
  startNode(['dist/main'], { cwd: project, env: { PORT: String(port), JWT_SECRET: SECRET } });
  expect((await vi.waitFor(() => send(port, 'GET /me'), 60_000)).status).toBe(401);
  const ann = { authorization: `Bearer ${await sign({ iss: 'https://id.example.com' })}` };
  expect((await send(port, 'GET /', ann)).text).toBe('Hello ann!');
  expect((await send(port, 'GET /me', ann)).json.name).toBe('ann');
  expect((await send(port, 'GET /admin', ann)).status).toBe(403);
});

test('the manual shows its module', () => {
  const read = (file) => readFileSync(join(ROOT, file), 'utf8');
  expect(read('docs/reference/package.md')).toContain(read('examples/starters/nest/src/app.module.ts'));
});
