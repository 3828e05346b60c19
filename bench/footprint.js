import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { gatewayArgs, rsa, upstream } from './cases.js';
import { expectAllowed, measure, median, megabytes, printTable, startNode } from './measure.js';
import { PATH } from './servers/common.js';
import { signer } from './workload.js';

const quarters = (values) => values.map((value) => value.toFixed(0)).join(', ');

const underLoad =
  (flags) =>
  async ({ quick }) => {
    const server = await startNode([...flags, ...gatewayArgs(rsa.mechanism)]);
    await measure(server, { headers: rsa.bearer() }, quick ? 1 : 20);
    const sizes = ['VmRSS', 'VmHWM'].map((field) => megabytes(server.pid, field));
    server.stop();
    return [`After 20 s of full load, and at the peak ${flags}`, quarters(sizes)];
  };

async function distinct({ quick }) {
  const { mechanism, bearer } = signer('HS256');
  const server = await startNode(gatewayArgs(mechanism));
  const [pool, sizes, total] = [new Pool(server.url), [], quick ? 1000 : 1_000_000];
  let sent = 0;
  async function client(until) {
    while (sent < until) {
      const request = { method: 'GET', path: `${PATH}${++sent}`, headers: bearer(`user${sent}`) };
      // A token is cached from its second use, which every tenth gets, so that the cache is full and keeps turning over.
      for (let uses = sent % 10 ? 1 : 2; uses > 0; uses--) await expectAllowed(pool, request);
    }
  }
  for (const quarter of [1, 2, 3, 4]) {
    await Promise.all(Array.from({ length: 32 }, () => client((total * quarter) / 4)));
    sizes.push(megabytes(server.pid));
  }
  server.stop();
  return [`After each quarter of ${total.toLocaleString('en')} distinct tokens and paths`, quarters(sizes)];
}

async function slowClient({ quick }) {
  const server = await startNode(gatewayArgs(rsa.mechanism));
  const { body } = await new Pool(server.url).request({
    method: 'GET',
    path: '/api/orders/large',
    headers: rsa.bearer(),
  });
  const [start, sizes, quarter] = [performance.now(), [], quick ? 2 ** 20 : 2 ** 28];
  let bytes = 0;
  for await (const chunk of body) {
    bytes += chunk.length;
    // 40 MB a second, far below what the upstream sends.
    const early = bytes / 40_000 - (performance.now() - start);
    if (early > 5) await sleep(early);
    if (bytes >= quarter * (sizes.length + 1) && sizes.push(megabytes(server.pid)) === 4) break;
  }
  server.stop();
  return [`After each quarter of ${(bytes / 2 ** 20).toFixed(0)} MiB sent to a slow client`, quarters(sizes)];
}

async function reloads({ quick }) {
  const gateway = { listen: 0, management: { listen: 0 }, upstreams: { url: upstream.url } };
  const server = await startNode([...gatewayArgs(rsa.mechanism, { rules: 100, gateway }), '--json']).then((started) => {
    const { listening, management } = JSON.parse(started.url);
    return { ...started, url: listening[0], management };
  });
  const done = async () =>
    Number(
      /reloads_total\{result="ok"\} (\d+)/.exec(await (await fetch(`${server.management}/metrics`)).text())?.[1] ?? 0,
    );
  const [sizes, handles, each] = [[], [], quick ? 1 : 25];
  for (const quarter of [1, 2, 3, 4]) {
    let isOver = false;
    const traffic = (async () => {
      while (!isOver) await measure(server, { headers: rsa.bearer() }, 1);
    })();
    for (let count = await done(); count < quarter * each; count++) {
      server.child.kill('SIGHUP');
      while ((await done()) === count) await sleep(50);
    }
    isOver = true;
    await traffic;
    await sleep(200);
    sizes.push(megabytes(server.pid));
    handles.push(readdirSync(`/proc/${server.pid}/fd`).length);
  }
  server.stop();
  return [
    `After each quarter of ${4 * each} reloads of 100 rules under load (open files: ${quarters(handles)})`,
    quarters(sizes),
  ];
}

export async function benchMemory(options) {
  const rows = [];
  for (const run of [underLoad([]), underLoad(['--max-semi-space-size=4']), distinct, slowClient, reloads])
    rows.push(await run(options));
  printTable(["The gateway's resident memory", 'MB'], rows);
}

export async function benchStart({ rounds }) {
  const args = gatewayArgs(rsa.mechanism, { rules: 100 });
  const commands = {
    'Node alone': () => spawnSync(process.execPath, ['-e', '']),
    '`serve` is listening': async () => (await startNode(args)).stop(),
    '`explain` has answered': () => spawnSync(process.execPath, [args[0], 'explain', 'GET', PATH, ...args.slice(2)]),
  };
  const rows = [];
  for (const [name, run] of Object.entries(commands)) {
    const times = [];
    for (let round = 0; round < rounds; round++) {
      const start = performance.now();
      if ((await run()).status) throw new Error(`${name}: it failed`);
      times.push((performance.now() - start) / 1000);
    }
    rows.push([name, median(times).toFixed(2)]);
  }
  printTable(['With 100 rules', 'Seconds'], rows);
}
