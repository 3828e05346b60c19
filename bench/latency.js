import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'undici';
import { CASES, prepare, upstream } from './cases.js';
import { expectAllowed, measure, median, printTable } from './measure.js';
import { PATH } from './servers/common.js';

const RATE = 2000;

/** Each request is timed from when it was due, so a stall counts against every request that it delays. */
async function atFixedRate({ server, headers }, seconds) {
  const pool = new Pool(server.url, { connections: 32 });
  const [start, answers] = [performance.now(), []];
  while (answers.length < RATE * seconds) {
    const due = start + (answers.length * 1000) / RATE;
    if (due > performance.now()) await sleep(1);
    else answers.push(expectAllowed(pool, { method: 'GET', path: PATH, headers }).then(() => performance.now() - due));
  }
  const times = (await Promise.all(answers)).sort((a, b) => a - b);
  await pool.close();
  return [0.5, 0.99].map((share) => times[Math.floor(times.length * share)]);
}

export async function benchLatency({ rounds, seconds, quick }) {
  const runs = [{ name: 'The upstream alone', server: upstream, results: [] }];
  const contenders = CASES.Gateway().filter(({ name, isPeer }) => isPeer || name === 'gatechain');
  for (const contender of contenders) runs.push({ ...(await prepare(contender)), results: [] });
  for (const run of quick ? [] : runs) await measure(run.server, run, 3);
  for (let round = 0; round < rounds; round++)
    for (const run of runs) run.results.push(await atFixedRate(run, quick ? 0.05 : seconds));
  for (const { server } of runs.slice(1)) server.stop();
  printTable(
    [`Latency at ${RATE} requests a second`, 'p50, ms', 'p99, ms'],
    runs.map(({ name, results }) => [
      name,
      ...[0, 1].map((at) => median(results.map((result) => result[at])).toFixed(1)),
    ]),
  );
}
