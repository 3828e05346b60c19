import { prepare } from './cases.js';
import { measure, median, megabytes, printTable } from './measure.js';

/** Starts and warms up the contenders, and gives each with its `results`: what `measureOne` gave in each round. */
export async function inTurns(contenders, measureOne, { rounds, quick }) {
  const runs = (await Promise.all(contenders.map(prepare))).map((run) => ({ ...run, results: [] }));
  const takeTurn = async (run) => run.results.push(await measureOne(run));
  if (quick) await Promise.all(runs.map(takeTurn));
  else {
    for (const run of runs) await measure(run.server, run, 3);
    // In turns, so that a noisy minute hits every contender alike.
    for (let round = 0; round < rounds; round++)
      for (const run of round % 2 ? runs.toReversed() : runs) await takeTurn(run);
  }
  for (const { server } of runs) server.stop();
  return runs;
}

/** Prints a case's table, and gives each contender's cost. MB is the resident memory at the end of a round. */
export async function benchCase(title, contenders, options) {
  const measureOne = async (run) => [await measure(run.server, run, options.seconds), megabytes(run.server.pid)];
  const runs = (await inTurns(contenders, measureOne, options)).map(({ name, isPeer, results }) => ({
    name,
    isPeer,
    costs: results.map(([cost]) => cost),
    memory: median(results.map(([, size]) => size)),
  }));
  const peers = runs.filter(({ isPeer }) => isPeer);
  printTable(
    [title, 'µs', 'Range', 'MB', ...peers.map(({ name }) => `Against: ${name}`)],
    runs.map(({ name, costs, memory }) => [
      name,
      median(costs).toFixed(1),
      `${Math.min(...costs).toFixed(0)} to ${Math.max(...costs).toFixed(0)}`,
      memory.toFixed(0),
      ...peers.map((peer) => median(costs.map((cost, round) => peer.costs[round] / cost)).toFixed(2)),
    ]),
  );
  return runs.map(({ name, costs }) => ({ name, cost: median(costs) }));
}
