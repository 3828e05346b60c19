import type { Logger } from '../../contracts/logger.js';
import type { Finding } from '../../policy/findings.js';
import { restoreSnapshot, takeSnapshot, takeSnapshotSync } from '../../policy/snapshot.js';
import { validate } from '../../policy/validate.js';
import { mapInSteps, runAtOnce, runInSlices, type Steps } from '../../util/sliced-work.js';
import { checkPolicy } from '../check-policy.js';
import { LoadedPolicy } from '../loaded-policy.js';
import { type Policy, policySchema } from '../policy.js';
import type { GateEnvironment } from '../running-parts.js';
import { runInThread } from './thread/run-in-thread.js';

/** Compiles and checks a gate's first policy, which has been validated. Throws a `PolicyError`. */
export function prepareAtStart(policy: Policy, environment: GateEnvironment, logsWarnings: boolean): LoadedPolicy {
  const loadedPolicy = runAtOnce(LoadedPolicy.compile(policy, takeSnapshotSync(policy), environment));
  runAtOnce(logWarnings(checkPolicy(loadedPolicy, logsWarnings), environment.logger));
  return loadedPolicy;
}

/** Validates, checks and compiles a policy while requests are being served. Rejects with a `PolicyError`. */
export async function prepareForReload(
  original: Policy,
  environment: GateEnvironment,
  logsWarnings: boolean,
): Promise<LoadedPolicy> {
  // A test gate's fake mechanisms cannot be compiled in the reload thread.
  const snapshot = environment.standIns ? undefined : await runInSlices(takeSnapshot(original));
  const warnings = await runInThread('check', snapshot, takeSnapshotSync(logsWarnings));
  // The program could edit its object during the check, which may take seconds. So the checked snapshot is what gets
  // compiled.
  const policy = snapshot ? await runInSlices(restoreSnapshot(snapshot)) : original;
  if (warnings === undefined) validate(policySchema, { data: policy, findings: [] }, false);
  const loadedPolicy = await runInSlices(LoadedPolicy.compile(policy, snapshot, environment));
  await runInSlices(logWarnings(warnings ?? checkPolicy(loadedPolicy, logsWarnings), environment.logger));
  return loadedPolicy;
}

function logWarnings(warnings: readonly Finding[], logger: Logger): Steps<unknown> {
  return mapInSteps(warnings, ({ code, source, key, message, fix }) =>
    logger.warn({ code, source: source ?? key, reason: message, fix }, 'policy'),
  );
}
