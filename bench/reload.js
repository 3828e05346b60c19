// How long a reload holds requests up.
import { once } from 'node:events';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'yaml';
import { upstream } from './cases.js';
import { median, printTable, startNode } from './measure.js';
import { POLICIES } from './reload-policies.js';
import { writeTempFile } from './workload.js';

const PAUSE_MS = 10;
const TIMEOUT_MS = 300_000;
const PROBE = ['--import', './bench/servers/stall-probe.js'];

async function startServe(file, env, ...args) {
  const server = await startNode([...PROBE, 'dist/cli/main.js', 'serve', '-c', file, '--json', ...args], env);
  const { listening, management } = JSON.parse(server.url);
  const reloads = async () => {
    const metrics = await (await fetch(`${management}/metrics`)).text();
    if (/reloads_total\{result="refused"\} [1-9]/.test(metrics)) throw new Error('The reload was refused.');
    return Number(/reloads_total\{result="ok"\} (\d+)/.exec(metrics)?.[1] ?? 0);
  };
  // It reloads by itself, since the file has changed.
  const reload = async (round) => {
    while ((await reloads()) < round * Number(args[1] ?? 1)) await sleep(200);
  };
  return { ...server, url: listening[0], reload };
}

async function startProgram(env, ...args) {
  const server = await startNode([...PROBE, 'bench/servers/reloading.js', ...args], env);
  const reload = async (round) => {
    if (!(await fetch(`${server.url}/reload/${round}`)).ok) throw new Error('The reload was refused.');
  };
  return { ...server, reload };
}

const HOSTS = {
  '`serve`': (file, _name, env) => startServe(file, env),
  '`serve --workers 2`': (file, _name, env) => startServe(file, env, '--workers', '2'),
  '`reload(loadPolicy(file))`': (file, _name, env) => startProgram(env, 'file', file),
  '`reload(object)`, with functions': (_file, name, env) => startProgram(env, 'object', name),
};

/** Each request has a new connection, which must pass through a cluster's primary, and is timed from when it was due. */
async function slowestRequest(url, isOver) {
  const [start, answers] = [performance.now(), []];
  const send = async (due) => {
    const [response] = await once(get(`${url}/open`, { agent: false }), 'response');
    if (response.statusCode !== 200) throw new Error(`The answer was ${response.statusCode}`);
    await response.toArray();
    return performance.now() - due;
  };
  while (!isOver()) {
    const due = start + answers.length * PAUSE_MS;
    if (due - start > TIMEOUT_MS) throw new Error('The reload did not finish.');
    if (due > performance.now()) await sleep(1);
    else answers.push(send(due));
  }
  return Math.max(...(await Promise.all(answers)));
}

/** The slowest request, and the longest stall in any of the server's processes, while `work` runs. */
async function during(server, stalls, work) {
  writeFileSync(stalls, '');
  let isOver = false;
  const start = performance.now();
  const timed = async () => {
    await work();
    isOver = true;
    return (performance.now() - start) / 1000;
  };
  const [latency, seconds] = await Promise.all([slowestRequest(server.url, () => isOver), timed()]);
  return { latency, seconds, stall: Math.max(...readFileSync(stalls, 'utf8').split('\n').map(Number)) };
}

export async function benchReload({ rounds, quick }) {
  const gateway = { listen: 0, management: { listen: 0 }, upstreams: { url: upstream.url } };
  const rows = [];
  for (const [name, policyOf] of Object.entries(POLICIES).slice(0, quick ? 1 : undefined)) {
    const textOf = (round) => stringify({ ...policyOf(round), gateway }, { aliasDuplicateObjects: false });
    for (const [host, start] of Object.entries(HOSTS)) {
      const [file, stalls] = [writeTempFile(textOf(0), 'yaml'), writeTempFile('', 'txt')];
      const server = await start(file, name, { STALLS: stalls });
      await during(server, stalls, () => sleep(quick ? 0 : 1000));
      const results = [];
      for (let round = 1; round <= Math.min(rounds, 3); round++) {
        renameSync(writeTempFile(textOf(round), 'yaml'), file);
        results.push(await during(server, stalls, () => server.reload(round)));
      }
      server.stop();
      const all = (key) => results.map((result) => result[key]);
      const longest = (key) => Math.max(...all(key)).toFixed(0);
      rows.push([name, host, longest('stall'), longest('latency'), median(all('seconds')).toFixed(1)]);
    }
  }
  printTable(['Reload of', 'By', 'Longest stall, ms', 'Slowest request, ms', 'Seconds'], rows);
}
