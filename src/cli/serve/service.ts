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
  /** Set for workers: the ports that replace each port 0 in the listen addresses, in order. */
  readonly ports?: readonly number[] | undefined;
}

/** `retry` means that the policy was refused only because the store was unavailable, so a later attempt may succeed. */
export type ReloadResult = 'applied' | 'refused' | 'retry';

/** A running gateway: either in this process, or a pool of workers. */
export interface Service extends ManagedService {
  readonly urls: readonly string[];
  readonly forwardAuthUrls: readonly string[];
  /** Reloads the policy from these files, and logs the reason if it is refused. */
  reload(files: PolicyFiles): Promise<ReloadResult>;
  close(): Promise<void>;
}

/** Loads a policy, and refuses one that gives `serve` nothing to do or that cannot work with `--workers`. */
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
