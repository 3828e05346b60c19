import { prepare } from './cases.js';
import { measure, median, printTable } from './measure.js';

/** Prints a case's table, and gives each contender's cost. */
export async function benchCase(title, contenders, { rounds, seconds, quick }) {
  const runs = [];
  for (const contender of contenders) runs.push({ ...(await prepare(contender)), costs: [] });
  for (const run of quick ? [] : runs) await measure(run.server, run, 3);
  // In turns, so that a noisy minute hits every contender alike.
  for (let round = 0; round < rounds; round++) {
    for (const run of round % 2 ? runs.toReversed() : runs) run.costs.push(await measure(run.server, run, seconds));
  }
  for (const { server } of runs) server.stop();
  const peers = runs.filter(({ isPeer }) => isPeer);
  printTable(
    [title, 'µs', 'Range', ...peers.map(({ name }) => `Against: ${name}`)],
    runs.map(({ name, costs }) => [
      name,
      median(costs).toFixed(1),
      `${Math.min(...costs).toFixed(0)} to ${Math.max(...costs).toFixed(0)}`,
      ...peers.map((peer) => median(costs.map((cost, round) => peer.costs[round] / cost)).toFixed(2)),
    ]),
  );
  return runs.map(({ name, costs }) => ({ name, cost: median(costs) }));
}
