import { fileURLToPath } from 'node:url';
import type { Environment } from '../policy/placeholders.js';
import { PolicyFiles } from '../policy/policy-files.js';
import type { SourceFile } from '../policy/positions.js';
import type { UncheckedPolicy } from '../policy/read-policy.js';
import { takeSnapshot, takeSnapshotSync } from '../policy/snapshot.js';
import { validate } from '../policy/validate.js';
import { runInSlices } from '../util/sliced-work.js';
import { type Policy, policySchema } from './policy.js';
import { isServing } from './reload/serving.js';
import { runInThread } from './reload/thread/run-in-thread.js';

// Up to these sizes, parsing and validating take a few milliseconds, far less than starting the reload thread.
const SMALL_FILE_CHARACTERS = 4096;
const SMALL_POLICY_VALUES = 300;
// Aliases can make a small file a large policy.
const YAML_ANCHOR = /(^|[\s[{,])&[^\s&]/;

/** Options of `loadPolicy`. */
export interface LoadOptions {
  /** The variables that `${NAME}` placeholders are filled from. Default: `process.env`. */
  readonly env?: Environment;
}

/**
 * Reads a policy from a YAML or JSON file, or from a module that exports one, fills its placeholders and validates it.
 * Rejects with a `PolicyError` whose findings give the file and line.
 *
 * @example
 * ```ts
 * import { loadPolicy } from 'gatechain';
 *
 * const policy = await loadPolicy('gatechain.yaml', { env: { ISSUER: 'https://id.example.com' } });
 * ```
 */
export function loadPolicy(file: string | URL, options: LoadOptions = {}): Promise<Policy> {
  return load(file, options.env ?? process.env, false);
}

/**
 * Loads a policy for the commands that need no secret. Placeholders for secrets may stay unfilled, so the result cannot
 * be started.
 */
export function loadOffline(file: string | URL): Promise<Policy> {
  return load(file, process.env, true);
}

/** Loads a policy and records in `files` each file that was read, for `serve` to watch. */
export function loadTrackingFiles(file: string, files: PolicyFiles): Promise<Policy> {
  return load(file, process.env, false, files);
}

async function load(
  file: string | URL,
  env: Environment,
  offline: boolean,
  files = new PolicyFiles(),
): Promise<Policy> {
  const { readPolicy } = await import('../policy/read-policy.js');
  const name = typeof file === 'string' ? file : fileURLToPath(file);
  const mustNotBlock = isServing();
  const unchecked = await readPolicy(name, env, files, mustNotBlock ? parseInThread : undefined);
  if (!(mustNotBlock && (await validateInThread(unchecked, offline)))) validate(policySchema, unchecked, offline);
  return unchecked.data as Policy;
}

/** Returns undefined, so that the caller parses, if the file is small or the thread cannot be used. */
async function parseInThread({ name, folder, lines }: SourceFile): Promise<object | undefined> {
  const text = lines.join('\n');
  if (text.length <= SMALL_FILE_CHARACTERS && !YAML_ANCHOR.test(text)) return undefined;
  return runInThread('parse', takeSnapshotSync({ name, folder, text }));
}

/**
 * Returns false, so that the caller validates, if the policy is small or the thread cannot be used. Rejects with a
 * `PolicyError`.
 */
async function validateInThread(unchecked: UncheckedPolicy, offline: boolean): Promise<boolean> {
  const snapshot = await runInSlices(takeSnapshot(unchecked));
  const valueCount = snapshot?.objects.reduce((sum, { slots }) => sum + slots.length, 0) ?? 0;
  return (
    valueCount > SMALL_POLICY_VALUES && (await runInThread('validate', snapshot, takeSnapshotSync(offline))) === true
  );
}
