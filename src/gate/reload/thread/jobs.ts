import type { Change } from '../../../analysis/diff/change.js';
import type { CompiledPolicy } from '../../../analysis/model/request-space.js';
import type { MatcherSensitivity } from '../../../match/readings.js';
import type { Finding } from '../../../policy/findings.js';
import type { UncheckedPolicy } from '../../../policy/read-policy.js';
import { validate } from '../../../policy/validate.js';
import { checkPolicy } from '../../check-policy.js';
import { compileOffline } from '../../compile-offline.js';
import { type Policy, policySchema } from '../../policy.js';

/**
 * Whether a running policy is sensitive to letter case and trailing slashes. List entries affect this, and the thread
 * has none.
 */
type ListSensitivity = Pick<MatcherSensitivity, 'case' | 'slash'>;

/** The jobs that the reload thread runs. They share no state. */
export const jobs = {
  async parse({ name, folder, text }: { name: string; folder: string; text: string }): Promise<object> {
    const { parseData } = await import('../../../policy/parse-data.js');
    return parseData({ name, folder, lines: text.split('\n'), placeholderTexts: new Map() });
  },

  async validate(unchecked: UncheckedPolicy, offline: boolean): Promise<true> {
    validate(policySchema, unchecked, offline);
    return true;
  },

  async check(policy: Policy, wantsWarnings: boolean): Promise<Finding[]> {
    validate(policySchema, { data: policy, findings: [] }, false);
    return checkPolicy(compileOffline(policy), wantsWarnings);
  },

  async diff(
    before: Policy,
    beforeSensitivity: ListSensitivity,
    after: Policy,
    afterSensitivity: ListSensitivity,
  ): Promise<Change[]> {
    const { diff } = await import('../../../analysis/diff/diff.js');
    return diff(compileAsRunning(before, beforeSensitivity), compileAsRunning(after, afterSensitivity));
  },
};

export type Jobs = typeof jobs;

function compileAsRunning(policy: Policy, sensitivity: ListSensitivity): CompiledPolicy {
  const compiled = compileOffline(policy);
  Object.assign(compiled.plan.firewall.sensitivity, sensitivity);
  return compiled;
}
