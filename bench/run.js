// npm run bench -- [--rounds 5] [--seconds 4] [--only gateway]
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { benchAnalysis } from './analysis.js';
import { measure, median, startServer } from './measure.js';
import { createCredentials, PATH, policyFor } from './workload.js';

const text = (fallback) => ({ type: 'string', default: fallback });
const { values: options } = parseArgs({ options: { rounds: text('5'), seconds: text('4'), only: text('') } });

if (process.platform !== 'linux' || spawnSync('wrk', ['--version']).error) {
  console.error('The benchmark needs Linux and wrk (apt-get install wrk).');
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), 'gatechain-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const { publicKey, token, tokenWithoutScope } = await createCredentials();
const upstream = (await startServer(['bench/servers/upstream.js'])).url;

function policyFile(headers) {
  const file = join(folder, `headers-${headers}.json`);
  writeFileSync(file, JSON.stringify(policyFor({ publicKey, rules: 1000, headers, upstream })));
  return file;
}

const gateway = (headers) => ['dist/cli/main.js', 'serve', '--listen', '127.0.0.1:0', '-c', policyFile(headers)];
const express = (...args) => ['bench/servers/express.js', ...args];

// The first of each group is the peer that the others are compared with.
const GROUPS = {
  gateway: [
    { name: "Fastify's proxy, cached @fastify/jwt", args: ['bench/servers/fastify-proxy.js', upstream] },
    { name: 'gatechain', args: gateway(false) },
    { name: 'gatechain, default headers', args: gateway(true) },
  ],
  express: [
    { name: 'Passport with passport-jwt', args: express('passport') },
    { name: 'gatechain', args: express('gatechain', policyFile(false)) },
    { name: 'gatechain, default headers', args: express('gatechain', policyFile(true)) },
    { name: 'no guard', args: express('none'), unguarded: true },
  ],
};

/** A contender that admits too much, or too little, must not be timed. */
async function checkAnswers({ name, unguarded }, { url }) {
  const forged = `${token.slice(0, -8)}AAAAAAAA`;
  for (const [candidate, admitted] of [
    [token, true],
    [tokenWithoutScope, unguarded],
    [forged, unguarded],
  ]) {
    const response = await fetch(url + PATH, { headers: { authorization: `Bearer ${candidate}` } });
    if (response.ok !== Boolean(admitted)) throw new Error(`${name} answered ${response.status}`);
  }
}

console.log(
  `${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}, ${options.rounds} rounds of ${options.seconds} s`,
);
for (const [group, contenders] of Object.entries(GROUPS).filter(([name]) => name.includes(options.only))) {
  const runs = [];
  for (const contender of contenders) {
    const server = await startServer(contender.args, { PUBLIC_KEY: publicKey });
    await checkAnswers(contender, server);
    await measure(server, PATH, token, options.seconds);
    runs.push({ name: contender.name, server, costs: [] });
  }
  // In turns, so that a noisy minute hits every contender alike.
  for (let round = 0; round < Number(options.rounds); round++) {
    for (const { server, costs } of runs) costs.push(await measure(server, PATH, token, options.seconds));
  }
  console.log(`\n| ${group} | µs of CPU per request | range | times as fast as the peer |\n|---|---|---|---|`);
  for (const { name, costs } of runs) {
    const range = `${Math.min(...costs).toFixed(0)} to ${Math.max(...costs).toFixed(0)}`;
    console.log(
      `| ${name} | ${median(costs).toFixed(1)} | ${range} | ${(median(runs[0].costs) / median(costs)).toFixed(2)} |`,
    );
  }
}
if ('analysis'.includes(options.only)) benchAnalysis(folder, Number(options.rounds));
process.exit(0);
