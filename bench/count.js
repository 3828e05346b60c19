// Counts instructions and allocated bytes per request. Unlike times, these repeat on a busy machine.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Client } from 'undici';
import { prepare } from './cases.js';
import { nodeCommand, printTable } from './measure.js';
import { PATH } from './servers/common.js';
import { folder } from './workload.js';

const CONNECTIONS = 32;
const [WARM_UP, COUNTED] = [12_000, 3200];

/** Sends the requests in bursts of one per connection, so that every run batches them alike. */
function senderTo({ server, path = PATH, headers, lines }) {
  const clients = Array.from({ length: CONNECTIONS }, () => new Client(server.url, { keepAliveTimeout: 60_000 }));
  const variants = lines ? readFileSync(lines, 'utf8').split('\n') : [path];
  let sent = 0;
  async function sendOne(client) {
    const line = variants[sent++ % variants.length];
    const request = line.startsWith('/') ? { path: line, headers } : { path, headers: { authorization: line } };
    await (await client.request({ method: 'GET', ...request })).body.dump();
  }
  return async (count) => {
    for (let left = count; left > 0; left -= CONNECTIONS) await Promise.all(clients.map(sendOne));
  };
}

async function count(contender, { quick }) {
  const run = await prepare(contender);
  const { pid, child, stop } = run.server;
  const [send, output] = [senderTo(run), createInterface(child.stdout)];
  const control = (flag) => execFileSync('callgrind_control', [flag, String(pid)], { stdio: 'ignore' });
  const allocated = async () => child.kill('SIGUSR2') && Number(await once(output, 'line'));
  const requests = quick ? CONNECTIONS : COUNTED;
  await send(quick ? 0 : WARM_UP);
  await allocated();
  await send(requests);
  const bytes = await allocated();
  control('--instr=on');
  await send(requests);
  control('--dump');
  const [, instructions] = /^(?:totals|summary): (\d+)/m.exec(readFileSync(join(folder, `callgrind.${pid}.1`), 'utf8'));
  stop();
  return [contender.name, ...[instructions, bytes].map((total) => Math.round(total / requests).toLocaleString('en'))];
}

/** Prints a case's table for the contenders that run on Node. The kernel's instructions are not counted. */
export async function countCase(title, contenders, options) {
  const rows = [];
  const usual = nodeCommand.splice(0);
  nodeCommand.push(
    ...['valgrind', '--tool=callgrind', '--instr-atstart=no', `--callgrind-out-file=${folder}/callgrind.%p`],
    // On one thread, V8 compiles and collects at the same points in every run. Under valgrind it would take the
    // server for idle, start full collections and shrink its young generation.
    ...[
      ...usual,
      '--single-threaded',
      '--no-memory-reducer',
      '--min-semi-space-size=16',
      '--import',
      './bench/servers/allocation-probe.js',
    ],
  );
  for (const contender of contenders) if (!contender.isNative) rows.push(await count(contender, options));
  nodeCommand.splice(0, Number.POSITIVE_INFINITY, ...usual);
  printTable([title, 'Instructions', 'Bytes allocated'], rows);
}
