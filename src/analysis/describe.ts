import { describeClause } from '../match/matcher.js';
import { describeAccess } from '../pipeline/access/describe.js';
import { ANY_CLIENT_ADDRESS, type Caller } from '../pipeline/explain.js';
import type { ExampleRequest, PolicyPath } from '../policy/findings.js';
import { formatPath, originAt } from '../policy/positions.js';
import type { Access } from '../policy/schema/access.js';
import { toArray } from '../util/one-or-many.js';
import type { RuleEntry } from './model/chain-model.js';
import type { CompiledPolicy } from './model/request-space.js';

// Phrases for requests, callers and places in a policy, as the analysis prints them.

export function describeRequest({ method, url, headers, ip, port }: ExampleRequest): string {
  const details = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  if (ip !== undefined && ip !== ANY_CLIENT_ADDRESS) details.push(`from ${ip}`);
  if (port !== undefined && port !== 80) details.push(`on port ${port}`);
  return `${method} ${url}${details.length > 0 ? ` (${details.join(', ')})` : ''}`;
}

export function describeCaller(caller: Caller | undefined): string {
  if (caller === undefined) return 'an anonymous caller';
  const grants = [
    ...toArray(caller.roles).map((name) => `role ${name}`),
    ...toArray(caller.authorities).map((name) => `authority ${name}`),
    ...toArray(caller.scopes).map((name) => `scope ${name}`),
    ...(caller.factors === 2 ? ['two factors'] : []),
  ];
  const who = `a ${caller.remembered ? 'remembered ' : ''}${caller.kind === 'client' ? 'client' : 'caller'}`;
  return `${who} logged in${caller.loggedInAgo ? ` ${caller.loggedInAgo} ago` : ''}${caller.via ? ` via ${caller.via}` : ''}${grants.length > 0 ? ` with ${grants.join(' and ')}` : ''}`;
}

const AUDIENCES: Readonly<Record<string, string>> = {
  permitAll: 'anyone',
  denyAll: 'nobody',
  authenticated: 'those logged in',
  fullyAuthenticated: 'those freshly logged in',
  anonymousOnly: 'those not logged in',
  client: 'machine clients',
  route: 'those whom each route admits',
};

/** Whom an access admits: "anyone", "role ADMIN". */
export function audienceOf(access: Access): string {
  return (typeof access === 'string' && AUDIENCES[access]) || describeAccess(access);
}

/** "line 8", with the file's name when it is another than that of `from`. In code, the key. */
export function placeOf({ policy }: CompiledPolicy, path: PolicyPath, from: PolicyPath = []): string {
  const origin = originAt(policy, path);
  if (origin?.line === undefined) return formatPath(path);
  return originAt(policy, from)?.file === origin.file ? `line ${origin.line}` : `${origin.file.name}:${origin.line}`;
}

/** "line 8 (/shop/**, permitAll)" */
export function describeEntry(compiled: CompiledPolicy, entry: RuleEntry, from: PolicyPath = []): string {
  const { chainModel, rule, clause, access, path } = entry;
  if (compiled.dialect && (rule || chainModel.isIgnore))
    return `${placeOf(compiled, path, from)} (${compiled.dialect.describe(path, clause.entry)})`;
  if (chainModel.isIgnore) return `${placeOf(compiled, path, from)} (ignore ${describeClause(clause)})`;
  if (rule) return `${placeOf(compiled, path, from)} (${describeClause(clause)}, ${describeAccess(access)})`;
  return chainModel.chain ? `chain ${chainModel.chain.name} (${placeOf(compiled, path, from)}, no rule)` : 'no chain';
}

export function listOf(items: readonly string[], most = 4): string {
  const shown = items.length > most ? [...items.slice(0, most - 1), `${items.length - most + 1} more`] : items;
  return shown.length > 1 ? `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}` : (shown[0] ?? '');
}

export function counted(count: number, word: string): string {
  return `${count} ${word}${count === 1 ? '' : 's'}`;
}
