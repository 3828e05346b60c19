import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { folderWith, ROOT } from '../support/files.js';
import { bearer, freePort, send } from '../support/http.js';
import { startNode } from '../support/processes.js';

const cwd = join(ROOT, 'examples/hosts');
const key = { 'x-api-key': 'key-of-ann' };

test.each(readdirSync(cwd).filter((name) => /\.[jt]s$/.test(name)))(
  'the example %s answers as its README says',
  async (name) => {
    if (name.endsWith('.ts')) {
      const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
      expect(await startNode([tsc, '-p', '.'], { cwd }).exited).toMatchObject({ code: 0, stdout: '' });
    }
    const port = await freePort();
    startNode([name.replace(/(.*)\.ts$/, 'dist/$1.js')], {
      cwd,
      env: { PORT: String(port), ANN_KEY: key['x-api-key'] },
    });
    expect((await vi.waitFor(() => send(port, 'GET /me'), 20_000)).status).toBe(401);
    expect((await send(port, 'GET /me', key)).json).toMatchObject({ name: 'ann', via: 'keys' });
    expect((await send(port, 'GET /admin', key)).status).toBe(403);
  },
);

test('each curl line that the microservices print gives the status that it promises', async () => {
  const { waitFor, output, child, exited } = startNode(['examples/microservices/start.js'], {
    env: { PORT: '0', DATA: folderWith() },
  });
  await waitFor(/stops all three/);
  const lines = [...output.stdout.matchAll(/curl http:\S+:(\d+)(\S+)(?: -d '(.+)')?(.*) # (\d+)/g)];
  expect(lines).toHaveLength(7);
  let token: string;
  for (const [line, port, path, body, flags, status] of lines) {
    const headers = {
      'content-type': 'application/x-www-form-urlencoded',
      ...(flags.includes('TOKEN') && bearer(token)),
    };
    await vi.waitFor(async () => {
      const answer = await send(port, `${body || flags.includes('POST') ? 'POST' : 'GET'} ${path}`, headers, body);
      expect(answer.status, line).toBe(Number(status));
      token ??= answer.json?.access_token;
    }, 10_000);
  }
  child.kill();
  expect((await exited).code).toBe(0);
});
