import type { UnplacedFinding } from '../../policy/findings.js';
import type { CompiledPolicy } from '../model/request-space.js';

/** Mechanisms that accept nobody, because their issuer is a template and they list no tenant. */
export function missingTenants({ plan }: CompiledPolicy): UnplacedFinding[] {
  return plan.mechanisms
    .filter(({ lacksTenants }) => lacksTenants)
    .map(({ name }) => ({
      code: 'missing-key',
      severity: 'warn',
      path: ['mechanisms', name, 'issuer'],
      message: `The issuer is a template and \`tenants\` is missing, so ${name} accepts nobody.`,
      fix: 'In `tenants`, list the ids of the tenants whose users may come in, or write "*" for all.',
    }));
}
