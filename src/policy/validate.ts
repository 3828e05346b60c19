import type * as z from 'zod';
import { isRecord } from '../util/is-record.js';
import { type Finding, PolicyError, type PolicyPath, type UnplacedFinding } from './findings.js';
import { pastedTextFindings } from './pasted-text.js';
import { formatPath, MAX_DEPTH, originAt, placeFinding } from './positions.js';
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
  'stripPrefix',
]);

/**
 * Throws a `PolicyError` with every finding. With `offline`, secrets that only a running gate needs may be missing:
 * such a policy can be explained, but not started.
 */
export function validate(
  schema: z.ZodType,
  { data, findings: placeholderFindings }: UncheckedPolicy,
  offline: boolean,
): void {
  if (isTooDeep(data, 0, new Map())) {
    const message = `The policy has more than ${MAX_DEPTH} levels.`;
    throw policyError(data, [
      { code: 'invalid-value', path: [], message, fix: 'Look for an object that contains itself.' },
    ]);
  }
  const unfilledKeys = new Set(placeholderFindings.map(({ path }) => formatPath(path)));
  const isNotFromPlaceholder = ({ path }: UnplacedFinding): boolean => !unfilledKeys.has(formatPath(path));
  const findings = [
    ...placeholderFindings.filter(
      ({ code, path }) => !(offline && code === 'unresolved-value' && isOptionalOffline(path)),
    ),
    ...schemaFindings(schema, data).filter(isNotFromPlaceholder),
    ...(isRecord(data) ? referenceFindings(data).filter(isNotFromPlaceholder) : []),
  ];
  if (findings.length > 0)
    throw policyError(data, [...pastedTextFindings(data), ...withoutConsequencesOfTypos(findings)]);
}

/** Places the findings, and sorts them by line. */
export function placeFindings(policy: object, findings: readonly UnplacedFinding[]): Finding[] {
  const lines = new Map(findings.map((finding) => [finding, originAt(policy, finding.path)?.line ?? 0]));
  return findings
    .toSorted((a, b) => (lines.get(a) ?? 0) - (lines.get(b) ?? 0))
    .map((finding) => placeFinding(policy, finding));
}

export function policyError(policy: object, findings: readonly UnplacedFinding[]): PolicyError {
  return new PolicyError(placeFindings(policy, findings));
}

function isTooDeep(value: unknown, depth: number, visitedDepths: Map<object, number>): boolean {
  if (typeof value !== 'object' || value === null || (visitedDepths.get(value) ?? -1) >= depth) return false;
  visitedDepths.set(value, depth);
  return depth > MAX_DEPTH || Object.values(value).some((inner) => isTooDeep(inner, depth + 1, visitedDepths));
}

function isOptionalOffline(path: PolicyPath): boolean {
  return NOT_NEEDED_OFFLINE.test(formatPath(path)) && !path.slice(2).some((key) => ALWAYS_NEEDED.has(key));
}

/** A mistyped key also makes the intended key missing, or its object seem empty. Only the typo is reported. */
function withoutConsequencesOfTypos(findings: readonly UnplacedFinding[]): UnplacedFinding[] {
  const typos = findings.filter(({ code }) => code === 'unknown-key');
  const parentPaths = new Set(typos.map(({ path }) => formatPath(path.slice(0, -1))));
  const intendedPaths = new Set(
    typos.map(({ path, suggestedKey }) => formatPath([...path.slice(0, -1), suggestedKey ?? ''])),
  );
  return findings.filter(
    ({ code, path }) => !(code === 'missing-key' ? intendedPaths : parentPaths).has(formatPath(path)),
  );
}
