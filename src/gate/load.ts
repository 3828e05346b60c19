import { fileURLToPath } from 'node:url';
import type { Environment } from '../policy/placeholders.js';
import { PolicyFiles } from '../policy/policy-files.js';
import type { SourceFile } from '../policy/positions.js';
import type { UncheckedPolicy } from '../policy/read-policy.js';
import { snapshotOf, takeSnapshot } from '../policy/snapshot.js';
import { validate } from '../policy/validate.js';
import { runInSlices } from '../util/sliced-work.js';
import { type Policy, policySchema } from './policy.js';
import { isServing } from './reload/serving.js';
import { runInThread } from './reload/thread/run-in-thread.js';

// Up to these sizes the work takes a few milliseconds, far less than the start of a thread.
const SMALL_FILE_CHARACTERS = 4096;
const SMALL_POLICY_VALUES = 300;
// Aliases can make a small file a large policy.
const YAML_ANCHOR = /(^|[\s[{,])&[^\s&]/;

export interface LoadOptions {
  /** Where `${NAME}` is looked up. By default `process.env`. */
  readonly env?: Environment;
}

/** Reads and checks a policy in YAML or JSON, or a module that exports one. Rejects with a `PolicyError`. */
export function loadPolicy(file: string | URL, options: LoadOptions = {}): Promise<Policy> {
  return load(file, options.env ?? process.env, false);
}

/** For the commands that need no secret. Placeholders for secrets may stay unfilled, so the result cannot be started. */
export function loadOffline(file: string | URL): Promise<Policy> {
  return load(file, process.env, true);
}

/** For `serve`, which watches the files that were read. */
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

/** Undefined if the file is small or the thread cannot be used. */
async function parseInThread({ name, folder, lines }: SourceFile): Promise<object | undefined> {
  const text = lines.join('\n');
  if (text.length <= SMALL_FILE_CHARACTERS && !YAML_ANCHOR.test(text)) return undefined;
  return runInThread('parse', snapshotOf({ name, folder, text }));
}

/** False if the policy is small or the thread cannot be used. Rejects with a `PolicyError`. */
async function validateInThread(unchecked: UncheckedPolicy, offline: boolean): Promise<boolean> {
  const snapshot = await runInSlices(takeSnapshot(unchecked));
  const valueCount = snapshot?.objects.reduce((sum, { slots }) => sum + slots.length, 0) ?? 0;
  return valueCount > SMALL_POLICY_VALUES && (await runInThread('validate', snapshot, snapshotOf(offline))) === true;
}
