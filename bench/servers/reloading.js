// A program with a gate, which reloads when /reload/ROUND is requested: from a file, or from an object with functions.
import { createServer } from 'node:http';
import { createGate, loadPolicy } from 'gatechain';
import { POLICIES } from '../reload-policies.js';

const [kind, source] = process.argv.slice(2);
const functions = Array.from({ length: 100 }, () => () => true);
const withFunctions = (access, n) => (n % 10 === 0 ? functions[(n / 10) % functions.length] : access);
const policyOf = (round) => (kind === 'file' ? loadPolicy(source) : POLICIES[source](round, withFunctions));

const gate = await createGate(await policyOf(0), { logger: false });
const server = createServer(async ({ method, url, headers }, response) => {
  if (url.startsWith('/reload/')) await gate.reload(policyOf(Number(url.split('/')[2])));
  else response.statusCode = (await gate.decide({ method, url, headers })).status ?? 200;
  response.end();
}).listen(0, '127.0.0.1', () => console.log(`listening on http://127.0.0.1:${server.address().port}`));
