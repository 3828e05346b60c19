import { check } from '../analysis/check/check.js';
import type { CompiledPolicy } from '../analysis/model/request-space.js';
import { type Finding, PolicyError } from '../policy/findings.js';

/**
 * Runs `check`. Throws a `PolicyError` with all findings if any is an error. Otherwise returns the warnings, if
 * `wantsWarnings`.
 */
export function checkPolicy(compiled: CompiledPolicy, wantsWarnings: boolean): Finding[] {
  const findings = check(compiled, !wantsWarnings);
  if (findings.some(({ severity }) => severity === 'error'))
    throw new PolicyError(wantsWarnings ? findings : check(compiled));
  return findings;
}
