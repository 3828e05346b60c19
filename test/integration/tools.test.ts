import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { verify } from '@node-rs/argon2';
import { expect, onTestFinished, test, vi } from 'vitest';
import { CLI, startNode } from '../support/processes.js';
import { condaPrograms } from '../support/starters.js';

test('hash-password asks twice on a terminal, and shows neither answer', async () => {
  // util-linux's script gives the command a real terminal.
  const child = spawn('script', ['-qec', '"$NODE" "$CLI" hash-password', '/dev/null'], {
    env: { ...process.env, NODE: process.execPath, CLI },
  });
  onTestFinished(() => void child.kill());
  let screen = '';
  child.stdout.on('data', (chunk) => {
    screen += chunk;
  });
  for (const prompt of ['Password: ', 'Again: ']) {
    await vi.waitFor(() => expect(screen).toContain(prompt), 20_000);
    child.stdin.write('hüsh hush\r');
  }
  expect((await once(child, 'close'))[0]).toBe(0);
  expect(screen).not.toContain('hush');
  expect(await verify(/\$argon2id\S+/.exec(screen)[0], 'hüsh hush')).toBe(true);
});

/** What a quick run of the benchmark prints. It must end without an error. */
async function benchmark(...args) {
  const env = { PATH: `${await condaPrograms('oauth2-proxy')}:${process.env.PATH}` };
  const { code, stdout, stderr } = await startNode(['bench/run.js', '--quick', ...args], { env }).exited;
  expect([code, stderr]).toEqual([0, '']);
  return stdout;
}

test('the benchmark runs every contender', async () => {
  expect(await benchmark()).toMatch(
    /helmet.*Passport.*hono.*HAProxy.*oauth2-proxy.*HS256.*Redis.*Forward-auth.*Two workers.*p99.*reloads.*is listening.*order reversed \| \d/s,
  );
}, 800_000);

test('the benchmark counts instructions and allocated bytes', async () => {
  expect(await benchmark('--count', '--only', '^Gateway', '--contenders', 'checking nothing')).toMatch(
    /^\| Node and undici, checking nothing \| [\d,]{6,} \| [\d,]{5,} \|/m,
  );
}, 400_000);

test('a short soak loses no GET and admits none wrongly', async () => {
  const stdout = await benchmark('--only', 'soak');
  expect(stdout).toMatch(/^\| gatechain \| \d{4,} \| \d{3,} \| 0 \| 0 \|/m);
  // The peer may lose a few in a restart. Many would mean that it is set up wrongly.
  expect(stdout).toMatch(/^\| oauth2-proxy \| \d{4,} \| \d{3,} \| \d{1,2} \| 0 \|/m);
}, 400_000);
