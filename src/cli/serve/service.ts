import { loadTrackingFiles } from '../../gate/load.js';
import type { Policy } from '../../gate/policy.js';
import type { ManagedService } from '../../gateway/management.js';
import type { UnplacedFinding } from '../../policy/findings.js';
import type { PolicyFiles } from '../../policy/policy-files.js';
import { policyError } from '../../policy/validate.js';
import { toArray } from '../../util/one-or-many.js';
import type { CommonOptions } from '../terminal.js';

export interface ServeOptions extends CommonOptions {
  readonly listen?: string | undefined;
  readonly workers?: number | undefined;
  readonly logLevel?: string | undefined;
  /** For workers: the port that stands for each 0 among the addresses, in their order. */
  readonly ports?: readonly number[] | undefined;
}

/** `later` is a refusal that may pass by itself, since the store was not to be had. */
export type ReloadResult = 'applied' | 'refused' | 'retry';

/** What serves: this process, or its workers. */
export interface Service extends ManagedService {
  readonly urls: readonly string[];
  readonly forwardAuthUrls: readonly string[];
  /** Puts the policy in these files in force, or logs why not. */
  reload(files: PolicyFiles): Promise<ReloadResult>;
  close(): Promise<void>;
}

/** Loads a policy, and refuses one that `serve` could do nothing right with. */
export async function loadToServe({ config, workers }: ServeOptions, files: PolicyFiles): Promise<Policy> {
  const policy = await loadTrackingFiles(config, files);
  const findings: UnplacedFinding[] = [];
  const issuesTokens = Object.values(policy.mechanisms ?? {}).some(({ type }) => type === 'tokens');
  if (toArray(policy.gateway?.upstreams).length === 0 && policy.gateway?.forwardAuth === undefined && !issuesTokens)
    findings.push({
      code: 'missing-key',
      path: ['gateway', 'upstreams'],
      message: 'The gateway has no upstream to send requests to.',
      fix: 'Add one: gateway: { upstreams: [{ url: "http://127.0.0.1:3000" }] }',
    });
  if (workers !== undefined && policy.store?.type === 'memory')
    findings.push({
      code: 'unusable-store',
      path: ['store'],
      message:
        'With --workers, each would have a memory store of its own: a login or a logout would hold in one alone.',
      fix: 'Write store: { type: sqlite }, or use redis.',
    });
  if (findings.length > 0) throw policyError(policy, findings);
  return policy;
}
