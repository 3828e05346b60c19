import { expect, test } from 'vitest';
import { folderWith } from '../support/files.js';
import { send } from '../support/http.js';
import { startServe } from '../support/processes.js';

// This depends on a flag of V8, so it is among the tests that also run on the newest Node.
const POLICY = `
import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { getHeapSnapshot, getHeapSpaceStatistics } from 'node:v8';
import { Worker } from 'node:worker_threads';

function semiSpaceMiB() {
  const space = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
  return Math.round((space.space_used_size + space.space_available_size) / 2 ** 20);
}

// V8 grows the young generation when many objects survive.
async function allocate() {
  const kept = [];
  for (let n = 0; n < 1000; n++) {
    kept[n % 200] = Array.from({ length: 100 }, () => new Array(100).fill(n));
    await setImmediate();
  }
}

async function access({ request }) {
  // V8 shrinks the young generation for a heap snapshot, as in a quiet period.
  if (request.path === '/shrink') getHeapSnapshot().destroy();
  if (request.path === '/thread') {
    await allocate();
    await once(new Worker('', { eval: true }), 'exit');
  }
  const before = semiSpaceMiB();
  await allocate();
  console.log('from', before, 'to', semiSpaceMiB());
  return false;
}

export default {
  gateway: { listen: 0, upstreams: { url: 'http://127.0.0.1:9' } },
  chains: { rules: { access } },
};`;

async function semiSpaceUnderLoad({ path = '/', args = [], env = {} }) {
  const cwd = folderWith({ 'policy.mjs': POLICY });
  const { port, output, waitFor } = await startServe({ cwd, env }, ['-c', 'policy.mjs', ...args]);
  await send(port, `GET ${path}`);
  const [, before, after] = await waitFor(/from (\d+) to (\d+)/);
  expect(output.stderr).not.toMatch(/flag/);
  return { before: Number(before), after: Number(after) };
}

test.each([[[]], [['--workers', '1']]])('the young generation stays small, with %j', async (args) => {
  expect((await semiSpaceUnderLoad({ args })).after).toBeLessThanOrEqual(8);
});

test('it grows again after V8 has shrunk it', async () => {
  const { before, after } = await semiSpaceUnderLoad({ path: '/shrink' });
  expect(before).toBeLessThan(4);
  expect(after).toBe(8);
});

test('it stays small after a thread has started, as for a reload', async () => {
  expect(await semiSpaceUnderLoad({ path: '/thread' })).toEqual({ before: 8, after: 8 });
});

test("the user's own size wins", async () => {
  expect((await semiSpaceUnderLoad({ env: { NODE_OPTIONS: '--max-semi-space-size=16' } })).after).toBe(16);
});
