import type * as z from 'zod';
import { isRecord } from '../util/is-record.js';
import { type Finding, PolicyError, type PolicyPath, type UnplacedFinding } from './findings.js';
import { formatPath, locate, MAX_DEPTH, placeFinding } from './positions.js';
import type { UncheckedPolicy } from './read-policy.js';
import { referenceFindings } from './references.js';
import { schemaFindings } from './schema/findings.js';

// The keys in which an unfilled placeholder cannot change which rule matches a request, except under `ALWAYS_NEEDED`.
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
 * Throws a `PolicyError` with every finding. With `offline`, secrets that only a running gate needs may be missing:
 * such a policy can be explained, but not started.
 */
export function validate(schema: z.ZodType, { data, faults: unfilled }: UncheckedPolicy, offline: boolean): void {
  if (isTooDeep(data, 0, new Map())) {
    const message = `The policy has more than ${MAX_DEPTH} levels.`;
    throw policyError(data, [
      { code: 'invalid-value', path: [], message, fix: 'Look for an object that contains itself.' },
    ]);
  }
  const unfilledKeys = new Set(unfilled.map(({ path }) => formatPath(path)));
  const isOwnFault = ({ path }: UnplacedFinding): boolean => !unfilledKeys.has(formatPath(path));
  const faults = [
    ...unfilled.filter(({ code, path }) => !(offline && code === 'unresolved-value' && canWait(path))),
    ...schemaFindings(schema, data).filter(isOwnFault),
    ...(isRecord(data) ? referenceFindings(data).filter(isOwnFault) : []),
  ];
  if (faults.length > 0) throw policyError(data, withoutEchoesOfTypos(faults));
}

/** Places the findings, and sorts them by line. */
export function placeFindings(policy: object, faults: readonly UnplacedFinding[]): Finding[] {
  const lines = new Map(faults.map((fault) => [fault, locate(policy, fault.path)?.line ?? 0]));
  return faults
    .toSorted((a, b) => (lines.get(a) ?? 0) - (lines.get(b) ?? 0))
    .map((fault) => placeFinding(policy, fault));
}

export function policyError(policy: object, faults: readonly UnplacedFinding[]): PolicyError {
  return new PolicyError(placeFindings(policy, faults));
}

function isTooDeep(value: unknown, depth: number, seenAt: Map<object, number>): boolean {
  if (typeof value !== 'object' || value === null || (seenAt.get(value) ?? -1) >= depth) return false;
  seenAt.set(value, depth);
  return depth > MAX_DEPTH || Object.values(value).some((inner) => isTooDeep(inner, depth + 1, seenAt));
}

function canWait(path: PolicyPath): boolean {
  return NOT_NEEDED_OFFLINE.test(formatPath(path)) && !path.slice(2).some((key) => ALWAYS_NEEDED.has(key));
}

/** A mistyped key also makes the intended key missing, or its object seem empty. Only the typo is reported. */
function withoutEchoesOfTypos(faults: readonly UnplacedFinding[]): UnplacedFinding[] {
  const typos = faults.filter(({ code }) => code === 'unknown-key');
  const parents = new Set(typos.map(({ path }) => formatPath(path.slice(0, -1))));
  const meant = new Set(typos.map(({ path, meant }) => formatPath([...path.slice(0, -1), meant ?? ''])));
  return faults.filter(({ code, path }) => !(code === 'missing-key' ? meant : parents).has(formatPath(path)));
}
