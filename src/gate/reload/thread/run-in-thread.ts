import { PolicyError } from '../../../policy/findings.js';
import { restoreSnapshot, type Snapshot, type UserFunction } from '../../../policy/snapshot.js';
import { ParseError } from '../../../util/parse-error.js';
import { runInSlices } from '../../../util/sliced-work.js';
import type { Jobs } from './jobs.js';
import { deserialize, type JobOutcome, type SerializedSnapshot, serialize } from './messages.js';
import { sendJob } from './reload-thread.js';

type Snapshots<Args extends readonly unknown[]> = { readonly [At in keyof Args]: Snapshot<Args[At]> | undefined };

/**
 * Runs a job in the reload thread, and throws what it throws.
 * Resolves to undefined if an argument has no snapshot or no thread can start: then the caller does the work itself.
 */
export async function runInThread<Name extends keyof Jobs>(
  name: Name,
  ...snapshots: Snapshots<Parameters<Jobs[Name]>>
): Promise<Awaited<ReturnType<Jobs[Name]>> | undefined> {
  const functionIds = new Map<UserFunction, number>();
  const args: SerializedSnapshot[] = [];
  for (const snapshot of snapshots as readonly (Snapshot | undefined)[]) {
    if (snapshot === undefined) return undefined;
    args.push(await runInSlices(serialize(snapshot, functionIds)));
  }
  const reply = await sendJob({ name, args });
  if (reply === undefined) return undefined;
  const outcome = (await runInSlices(restoreSnapshot(await runInSlices(deserialize(reply))))) as JobOutcome;
  if ('result' in outcome) return outcome.result as Awaited<ReturnType<Jobs[Name]>>;
  if ('findings' in outcome) throw new PolicyError(outcome.findings);
  throw outcome.fix === undefined ? new Error(outcome.message) : new ParseError(outcome.message, outcome.fix);
}
