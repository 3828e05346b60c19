import cluster from 'node:cluster';
import { PolicyError } from '../../policy/findings.js';
import { PolicyFiles } from '../../policy/policy-files.js';
import { ParseError } from '../../util/parse-error.js';
import { messageOf } from '../../util/redact.js';
import { ignoreOutputErrors } from '../terminal.js';
import { startInstance } from './instance.js';
import { keepTicksFast } from './keep-ticks-fast.js';
import { createLogger } from './logs.js';
import { loadToServe, type Service } from './service.js';
import type { WorkerMethods, WorkerRequest, WorkerResponse } from './worker-protocol.js';
import { limitYoungGeneration } from './young-generation.js';

// Entry point of a worker process, which answers the primary's calls and exits when the primary is gone.

let service: Service;

const methods: WorkerMethods = {
  async start({ options, texts }) {
    const allowGrowth = limitYoungGeneration();
    const policy = await loadToServe(options, new PolicyFiles(texts));
    service = await startInstance(
      options,
      policy,
      createLogger(options, policy, { worker: cluster.worker?.id, pid: process.pid }),
    );
    allowGrowth();
    return { urls: service.urls, forwardAuthUrls: service.forwardAuthUrls };
  },
  reload: (texts) => service.reload(new PolicyFiles(texts)),
  ping: async () => undefined,
  readinessProblems: () => service.readinessProblems(),
  metrics: () => service.metrics(),
  async close() {
    await service.close();
    // The primary reads both streams, whether or not it can write them.
    for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write('', resolve));
  },
};

function serializeError(error: unknown): WorkerResponse['error'] {
  if (error instanceof PolicyError) return { findings: error.findings };
  return { message: messageOf(error), fix: error instanceof ParseError ? error.fix : 'Try it without --workers.' };
}

keepTicksFast();
ignoreOutputErrors();
// A terminal or a service manager sends these to every process. The primary acts on them.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);

process.on('message', ({ id, name, argument }: WorkerRequest) => {
  const respond = (response: Omit<WorkerResponse, 'id'>): unknown =>
    process.send?.({ id, ...response }, () => undefined);
  (async () => methods[name](argument as never))().then(
    (result) => respond({ result }),
    (error: unknown) => respond({ error: serializeError(error) }),
  );
});
process.send?.({ id: 0 });
