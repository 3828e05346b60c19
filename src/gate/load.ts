import './keep-ticks-fast.js';
import { fileURLToPath } from 'node:url';
import type { Environment } from '../policy/placeholders.js';
import { PolicyFiles } from '../policy/policy-files.js';
import { validate } from '../policy/validate.js';
import { type Policy, policySchema } from './policy.js';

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
export function loadFrom(file: string, files: PolicyFiles): Promise<Policy> {
  return load(file, process.env, false, files);
}

async function load(
  file: string | URL,
  env: Environment,
  offline: boolean,
  files = new PolicyFiles(),
): Promise<Policy> {
  const { readPolicy } = await import('../policy/read-policy.js');
  const draft = await readPolicy(typeof file === 'string' ? file : fileURLToPath(file), env, files);
  validate(policySchema, draft, offline);
  return draft.data as Policy;
}
