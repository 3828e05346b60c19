import type * as z from 'zod';
import { isRecord } from '../util/is-record.js';
import { type Fault, type Finding, PolicyError, type PolicyPath } from './findings.js';
import { formatPath, locate, MAX_DEPTH, place } from './positions.js';
import type { Draft } from './read-policy.js';
import { referenceFaults } from './references.js';
import { schemaFaults } from './schema/findings.js';

// Where an unfilled placeholder cannot change which rule takes a request.
const NOT_NEEDED_OFFLINE = /^(gateway|store|(mechanisms|directories|filters|lists)\..+|chains.*\.(headers|errors))[.[]/;
const ALWAYS_NEEDED: ReadonlySet<unknown> = new Set([
  'type',
  'match',
  'only',
  'within',
  'except',
  'phase',
  'from',
  'directories',
  'loginPath',
  'logoutPath',
  'callbackPath',
  'page',
  'failurePage',
  'actAs',
  'path',
  'exchange',
  'form',
]);

/**
 * Throws a `PolicyError` with every finding. `offline` forgives the secrets that only a running gate needs:
 * such a policy can be explained, but not started.
 */
export function validate(schema: z.ZodType, { data, faults: unfilled }: Draft, offline: boolean): void {
  if (isTooDeep(data, 0, new Map())) {
    const message = `The policy has more than ${MAX_DEPTH} levels.`;
    throw policyError(data, [
      { code: 'invalid-value', path: [], message, fix: 'Look for an object that contains itself.' },
    ]);
  }
  const unfilledKeys = new Set(unfilled.map(({ path }) => formatPath(path)));
  const isOwnFault = ({ path }: Fault): boolean => !unfilledKeys.has(formatPath(path));
  const faults = [
    ...unfilled.filter(({ code, path }) => !(offline && code === 'unresolved-value' && canWait(path))),
    ...schemaFaults(schema, data).filter(isOwnFault),
    ...(isRecord(data) ? referenceFaults(data).filter(isOwnFault) : []),
  ];
  if (faults.length > 0) throw policyError(data, withoutEchoesOfTypos(faults));
}

/** Findings in the order of their lines. */
export function placeAll(policy: object, faults: readonly Fault[]): Finding[] {
  const lines = new Map(faults.map((fault) => [fault, locate(policy, fault.path)?.line ?? 0]));
  return faults.toSorted((a, b) => (lines.get(a) ?? 0) - (lines.get(b) ?? 0)).map((fault) => place(policy, fault));
}

export function policyError(policy: object, faults: readonly Fault[]): PolicyError {
  return new PolicyError(placeAll(policy, faults));
}

function isTooDeep(value: unknown, depth: number, seenAt: Map<object, number>): boolean {
  if (typeof value !== 'object' || value === null || (seenAt.get(value) ?? -1) >= depth) return false;
  seenAt.set(value, depth);
  return depth > MAX_DEPTH || Object.values(value).some((inner) => isTooDeep(inner, depth + 1, seenAt));
}

function canWait(path: PolicyPath): boolean {
  return NOT_NEEDED_OFFLINE.test(formatPath(path)) && !path.slice(2).some((key) => ALWAYS_NEEDED.has(key));
}

/** A key that is missing, or an object that seems empty, because a key was mistyped is one mistake and not two. */
function withoutEchoesOfTypos(faults: readonly Fault[]): Fault[] {
  const typos = faults.filter(({ code }) => code === 'unknown-key');
  const parents = new Set(typos.map(({ path }) => formatPath(path.slice(0, -1))));
  const meant = new Set(typos.map(({ path, meant }) => formatPath([...path.slice(0, -1), meant ?? ''])));
  return faults.filter(({ code, path }) => !(code === 'missing-key' ? meant : parents).has(formatPath(path)));
}
