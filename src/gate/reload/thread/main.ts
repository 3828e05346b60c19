import { parentPort } from 'node:worker_threads';
import { PolicyError } from '../../../policy/findings.js';
import { restoreSnapshot, takeSnapshotSync, type UserFunction } from '../../../policy/snapshot.js';
import { ParseError } from '../../../util/parse-error.js';
import { messageOf } from '../../../util/redact.js';
import { runAtOnce } from '../../../util/sliced-work.js';
import { type Jobs, jobs } from './jobs.js';
import { deserialize, type JobOutcome, type JobRequest, serialize } from './messages.js';

// Entry point of the reload thread, which runs jobs until the serving thread terminates it.

async function run({ name, args }: JobRequest): Promise<JobOutcome> {
  try {
    const stubs = new Map<number, UserFunction>();
    const values = args.map((arg) => runAtOnce(restoreSnapshot(runAtOnce(deserialize(arg, stubs)))));
    return { result: await Reflect.apply(jobs[name as keyof Jobs], jobs, values) };
  } catch (error) {
    if (error instanceof PolicyError) return { findings: error.findings };
    return { message: messageOf(error), fix: error instanceof ParseError ? error.fix : undefined };
  }
}

parentPort?.on('message', async (request: JobRequest) => {
  const snapshot = takeSnapshotSync(await run(request));
  if (snapshot === undefined) throw new TypeError(`The result of ${request.name} is not plain data.`);
  parentPort?.postMessage(runAtOnce(serialize(snapshot)));
});
// Tells the serving thread that the modules have loaded.
parentPort?.postMessage('ready');
