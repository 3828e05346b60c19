// npm run bench -- [--rounds 9] [--seconds 2] [--only REGEX] [--contenders REGEX] [--count] [--node PATH]
//   [--chart FILE] [--quick]
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';

const text = (fallback) => ({ type: 'string', default: fallback });
const { values } = parseArgs({
  options: {
    rounds: text('9'),
    seconds: text('2'),
    only: text(''),
    contenders: text(''),
    node: text(process.execPath),
    chart: text(''),
    count: { type: 'boolean' },
    quick: { type: 'boolean' },
  },
});
// `quick` only shows that everything runs. Its figures mean nothing.
const options = values.quick
  ? { rounds: 1, seconds: 1, quick: true }
  : { rounds: Number(values.rounds), seconds: Number(values.seconds) };
const isWanted = (title) => new RegExp(values.only, 'i').test(title);

if (
  process.platform !== 'linux' ||
  ['wrk', 'haproxy', 'redis-server'].some((program) => spawnSync(program, ['-v']).error)
) {
  console.error('The benchmark needs Linux, and: apt-get install wrk haproxy redis-server');
  process.exit(2);
}

if (values.count && spawnSync('valgrind', ['--version']).error) {
  console.error('--count needs: apt-get install valgrind');
  process.exit(2);
}

if (spawnSync('oauth2-proxy', ['--version']).error && !values.count && ['Gateway', 'latency', 'soak'].some(isWanted)) {
  console.error('The benchmark needs oauth2-proxy on the PATH: micromamba install -c conda-forge oauth2-proxy');
  process.exit(2);
}

const nodeVersion = spawnSync(values.node, ['--version'], { encoding: 'utf8' }).stdout?.trim();
if (!/^v\d/.test(nodeVersion)) {
  console.error(`--node needs the path of a Node program, and ${values.node} is none.`);
  process.exit(2);
}
// Set before the other modules load, since one of them starts the upstream.
(await import('./measure.js')).nodeCommand[0] = values.node;

const [
  { CASES },
  { benchCase },
  { benchWorkers },
  { benchLatency },
  { benchMemory, benchStart },
  { benchAnalysis },
  { benchReload },
  { chartOf },
] = await Promise.all(
  ['cases', 'throughput', 'workers', 'latency', 'footprint', 'analysis', 'reload', 'chart'].map(
    (name) => import(`./${name}.js`),
  ),
);

console.log(
  `${cpus().length} cores of ${cpus()[0].model}, Node ${nodeVersion}, ${options.rounds} rounds of ${options.seconds} s`,
);
const results = [];
for (const [title, contendersOf] of Object.entries(CASES)) {
  if (!isWanted(title)) continue;
  const contenders = (await contendersOf()).filter(({ name }) => new RegExp(values.contenders, 'i').test(name));
  if (values.count) await (await import('./count.js')).countCase(title, contenders, options);
  else results.push([title, await benchCase(title, contenders, options)]);
}
if (values.count) process.exit(0);
const compared = results.filter(([, runs]) => runs.some(({ name }) => name === 'gatechain'));
if (values.chart) writeFileSync(values.chart, chartOf(compared));
for (const [title, run] of Object.entries({
  workers: benchWorkers,
  latency: benchLatency,
  memory: benchMemory,
  start: benchStart,
  analysis: benchAnalysis,
  reload: benchReload,
})) {
  if (isWanted(title)) await run(options);
}
// The soak is long, so it runs only when it is named.
if (values.only !== '' && isWanted('soak')) await (await import('./soak.js')).benchSoak(options);
process.exit(0);
