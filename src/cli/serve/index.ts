import { PolicyFiles } from '../../policy/policy-files.js';
import { print } from '../terminal.js';
import { keepTicksFast } from './keep-ticks-fast.js';
import { createLogger } from './logs.js';
import { loadToServe, type ServeOptions, type Service } from './service.js';
import { PolicyWatch } from './watch.js';

export async function serve(options: ServeOptions): Promise<void> {
  keepTicksFast();
  // Left to itself, an early SIGHUP would end the process.
  let [watch, hasHungUp]: [PolicyWatch | undefined, boolean] = [undefined, false];
  process.on('SIGHUP', () => {
    hasHungUp = true;
    watch?.reloadNow();
  });
  const files = new PolicyFiles();
  const policy = await loadToServe(options, files);
  const logger = createLogger(options, policy);
  const service = await (options.workers === undefined
    ? (await import('./instance.js')).startInstance(options, policy, logger)
    : (await import('./workers.js')).startWorkers(options, policy, files, logger));
  const stopped = stopSignal();
  let isDraining = false;
  let management: { url: string; close(): void } | undefined;
  try {
    const address = policy.gateway?.management?.listen;
    const managed = {
      metrics: service.metrics,
      obstacles: async () => (isDraining ? ['shutting down'] : service.obstacles()),
    };
    if (address !== undefined)
      management = await (await import('../../gateway/management.js')).startManagement(address, managed);
    watch = new PolicyWatch(files, service.reload);
    if (hasHungUp) watch.reloadNow();
    announce(service, management?.url, options);
    logger.info({ signal: await stopped }, 'shutting down');
  } finally {
    isDraining = true;
    const stopping = watch?.stop();
    watch = undefined;
    await Promise.all([stopping, service.close()]);
    management?.close();
  }
}

function announce({ urls, checkUrls }: Service, management: string | undefined, { json }: ServeOptions): void {
  const [main, others] = urls.length > 0 ? [urls, checkUrls] : [checkUrls, []];
  const lines = [
    ...main.map((url) => `listening on ${url}`),
    ...others.map((url) => `forward-auth on ${url}`),
    ...(management ? [`management on ${management}`] : []),
  ];
  print(
    json
      ? JSON.stringify({ listening: main, ...(checkUrls.length > 0 && { forwardAuth: checkUrls }), management })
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
