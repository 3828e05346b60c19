import { PolicyFiles } from '../../policy/policy-files.js';
import { print } from '../terminal.js';
import { keepTicksFast } from './keep-ticks-fast.js';
import { createLogger } from './logs.js';
import { PolicyWatcher } from './policy-watcher.js';
import { loadToServe, type ServeOptions, type Service } from './service.js';
import { limitYoungGeneration } from './young-generation.js';

const LOG_FLUSH_TIMEOUT_MS = 2000;

export async function serve(options: ServeOptions): Promise<void> {
  try {
    await serveUntilStopped(options);
  } finally {
    // A command exits once its output is written, which never happens if the log's reader is stuck.
    setTimeout(() => process.exit(), LOG_FLUSH_TIMEOUT_MS).unref();
  }
}

async function serveUntilStopped(options: ServeOptions): Promise<void> {
  keepTicksFast();
  const allowGrowth = limitYoungGeneration();
  // Listen before the policy loads: without a listener, an early SIGHUP would end the process.
  let [watcher, receivedSighup]: [PolicyWatcher | undefined, boolean] = [undefined, false];
  process.on('SIGHUP', () => {
    receivedSighup = true;
    watcher?.reloadNow();
  });
  const files = new PolicyFiles();
  const policy = await loadToServe(options, files);
  const logger = createLogger(options, policy);
  const service = await (options.workers === undefined
    ? (await import('./instance.js')).startInstance(options, policy, logger)
    : (await import('./worker-pool.js')).startWorkers(options, policy, files, logger));
  allowGrowth();
  const stopped = stopSignal();
  let isDraining = false;
  let management: { url: string; close(): void } | undefined;
  try {
    const address = policy.gateway?.management?.listen;
    const managedService = {
      metrics: service.metrics,
      readinessProblems: async () => (isDraining ? ['shutting down'] : service.readinessProblems()),
    };
    if (address !== undefined)
      management = await (await import('../../gateway/management.js')).startManagement(address, managedService);
    watcher = new PolicyWatcher(files, service.reload);
    if (receivedSighup) watcher.reloadNow();
    printAddresses(service, management?.url, options);
    logger.info({ signal: await stopped }, 'shutting down');
  } finally {
    isDraining = true;
    const stopping = watcher?.stop();
    watcher = undefined;
    await Promise.all([stopping, service.close()]);
    management?.close();
  }
}

function printAddresses(
  { urls, forwardAuthUrls }: Service,
  management: string | undefined,
  { json }: ServeOptions,
): void {
  const [main, others] = urls.length > 0 ? [urls, forwardAuthUrls] : [forwardAuthUrls, []];
  const lines = [
    ...main.map((url) => `listening on ${url}`),
    ...others.map((url) => `forward-auth on ${url}`),
    ...(management ? [`management on ${management}`] : []),
  ];
  print(
    json
      ? JSON.stringify({
          listening: main,
          ...(forwardAuthUrls.length > 0 && { forwardAuth: forwardAuthUrls }),
          management,
        })
      : lines.join('\n'),
  );
}

/** Handles the first signal only, so that a second one ends the process at once. */
function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    const stop = (signal: NodeJS.Signals): void => {
      process.off('SIGINT', stop).off('SIGTERM', stop);
      resolve(signal);
    };
    process.on('SIGINT', stop).on('SIGTERM', stop);
  });
}
