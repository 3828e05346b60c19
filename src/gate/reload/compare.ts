import type { Change } from '../../analysis/diff/change.js';
import { takeSnapshotSync } from '../../policy/snapshot.js';
import type { LoadedPolicy } from '../loaded-policy.js';
import { runInThread } from './thread/run-in-thread.js';

/** Runs `diff`: in the reload thread if both policies can be sent there, and otherwise on this thread. */
export async function compare(before: LoadedPolicy, after: LoadedPolicy): Promise<Change[]> {
  const changes = await runInThread(
    'diff',
    before.snapshot,
    takeSnapshotSync(sensitivityOf(before)),
    after.snapshot,
    takeSnapshotSync(sensitivityOf(after)),
  );
  return changes ?? (await import('../../analysis/diff/diff.js')).diff(before, after);
}

function sensitivityOf({ plan: { firewall } }: LoadedPolicy): { case: boolean; slash: boolean } {
  return { case: firewall.sensitivity.case, slash: firewall.sensitivity.slash };
}
