// The gateway's requests a second, with one worker and with two. wrk and the upstream need cores too.
import { FORWARD_AUTH, forwardAuthCheck, gatewayArgs, repeated, rsa } from './cases.js';
import { median, printTable, sendLoad, startNode } from './measure.js';
import { inTurns } from './throughput.js';

const KINDS = [
  ['Proxied', {}, repeated],
  ["Forward-auth's check", FORWARD_AUTH, forwardAuthCheck],
];

export async function benchWorkers(options) {
  const rateOf = async (run) => (await sendLoad(run.server, run, options.seconds)) / options.seconds;
  const rows = [];
  for (const [name, policy, load] of KINDS) {
    const contenders = ['1', '2'].map((workers) => ({
      name,
      start: () => startNode([...gatewayArgs(rsa.mechanism, policy), '--workers', workers]),
      ...load,
    }));
    const [one, two] = (await inTurns(contenders, rateOf, options)).map(({ results }) => results);
    rows.push([
      name,
      ...[one, two].map((rates) => Math.round(median(rates)).toLocaleString('en')),
      median(two.map((rate, round) => rate / one[round])).toFixed(2),
    ]);
  }
  printTable(['Requests a second', 'One worker', 'Two workers', 'Ratio'], rows);
}
