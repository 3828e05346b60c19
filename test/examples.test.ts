import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ROOT } from './support/files.js';
import { freePort, send } from './support/http.js';
import { startNode } from './support/processes.js';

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
