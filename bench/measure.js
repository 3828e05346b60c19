import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { PATH } from './servers/common.js';

const TICKS_PER_SECOND = Number(execFileSync('getconf', ['CLK_TCK']));
const children = new Set();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/** Starts a child process, which is killed when this process exits at the latest. */
function launch(program, args, env) {
  const child = spawn(program, args, {
    env: { ...process.env, NODE_ENV: 'production', ...env },
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  children.add(child);
  const stop = () => child.kill('SIGKILL') && children.delete(child);
  return { child, pid: child.pid, stop };
}

/** The program, and its first arguments, with which `startNode` starts a server. */
export const nodeCommand = [process.execPath];

export async function startNode(args, env = {}) {
  const server = launch(nodeCommand[0], [...nodeCommand.slice(1), ...args], env);
  const [line] = await Promise.race([once(createInterface(server.child.stdout), 'line'), once(server.child, 'exit')]);
  if (typeof line !== 'string') throw new Error(`node ${args.join(' ')} did not start`);
  return { ...server, url: line.split(' ').at(-1) };
}

/** `argsOf` is given the port, which is also in the variable PORT. */
export async function startProgram(program, argsOf, env = {}) {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const server = launch(program, argsOf(String(port)), { ...env, PORT: port });
  server.child.stdout.resume();
  for (let tries = 0; tries < 1200; tries++) {
    await sleep(50);
    const socket = connect(port, '127.0.0.1');
    if (
      await once(socket, 'connect').then(
        () => socket.destroy(),
        () => false,
      )
    )
      return { ...server, port, url: `http://127.0.0.1:${port}` };
  }
  throw new Error(`${program} did not start`);
}

/** User and system time of all of a process's threads. */
function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** `VmRSS` is the resident memory now, and `VmHWM` its peak. */
export function megabytes(pid, field = 'VmRSS') {
  return (Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024) / 1e6;
}

/**
 * Loads a server with wrk, and gives the number of requests that it has answered. `lines` is a file of tokens or paths,
 * which each run continues from where the last one stopped.
 */
export async function sendLoad(server, { path = PATH, headers = {}, lines, isRefused }, seconds) {
  const flags = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
  const [script, scriptArgs] = lines
    ? [
        ['-s', 'bench/lines.lua'],
        ['--', lines, String(server.sent ?? 0)],
      ]
    : [[], []];
  const { stdout } = await promisify(execFile)('wrk', [
    '-t1',
    '-c32',
    `-d${seconds}s`,
    '--timeout',
    '10s',
    ...flags,
    ...script,
    server.url + path,
    ...scriptArgs,
  ]);
  const [requests, refused] = [/(\d+) requests in/, /Non-2xx.*: (\d+)/].map((count) =>
    Number(count.exec(stdout)?.[1] ?? 0),
  );
  if (/Socket errors/.test(stdout) || refused !== (isRefused ? requests : 0))
    throw new Error(`Some requests failed:\n${stdout}`);
  // Also skip the lines of the requests that were in flight when wrk stopped.
  server.sent = (server.sent ?? 0) + requests + 64;
  return requests;
}

/** The server's CPU time per request, in microseconds. */
export async function measure(server, load, seconds) {
  const before = cpuSeconds(server.pid);
  const requests = await sendLoad(server, load, seconds);
  return ((cpuSeconds(server.pid) - before) * 1e6) / requests;
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function printTable(head, rows) {
  console.log(
    ['', head, head.map(() => '---'), ...rows].map((cells) => cells && `| ${cells.join(' | ')} |`).join('\n'),
  );
}

export async function expectAllowed(pool, request) {
  const { statusCode, body } = await pool.request(request);
  if (statusCode !== 200) throw new Error(`The answer was ${statusCode}`);
  await body.dump();
}
