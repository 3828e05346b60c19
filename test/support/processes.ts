import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { ROOT } from './files.js';

export const CLI = join(ROOT, 'dist/cli/main.js');

/** Starts Node, or another `program`, with these arguments, and ends it with the test. */
export function startNode(args, { cwd = ROOT, env = {}, input = '', program = process.execPath } = {}) {
  const child = spawn(program, args, { cwd, env: { PATH: process.env.PATH, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (chunk) => {
      output[name] += chunk;
    });
  }
  child.stdin.on('error', () => {}).end(input);
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  const waitFor = (pattern) =>
    vi.waitFor(
      () => {
        expect(output.stdout, output.stderr).toMatch(pattern);
        return pattern.exec(output.stdout);
      },
      { timeout: 50_000 },
    );
  return { child, output, exited, waitFor };
}

export const runCli = (args, options) => startNode([CLI, ...args], options).exited;

export async function startServe(options, args = ['--listen', '127.0.0.1:0']) {
  const started = startNode([CLI, 'serve', ...args], options);
  const [, port] = await started.waitFor(/^listening on https?:\/\/127\.0\.0\.1:(\d+)\n/);
  return { ...started, port: Number(port) };
}
