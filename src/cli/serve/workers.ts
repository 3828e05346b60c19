import cluster from 'node:cluster';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { Logger } from '../../contracts/logger.js';
import type { Policy } from '../../gate/policy.js';
import { beginServing } from '../../gate/reload/serving.js';
import { listen } from '../../gateway/listen.js';
import type { PolicyFiles } from '../../policy/policy-files.js';
import { parseListen } from '../../policy/values.js';
import { toArray } from '../../util/one-or-many.js';
import { messageOf } from '../../util/redact.js';
import { loadToServe, type Reloaded, type ServeOptions, type Service } from './service.js';
import { type Texts, WorkerLink } from './worker-calls.js';

const LONGEST_PAUSE_MS = 10_000;
const STEADY_MS = 10_000;

/** Picked here, or the port would change once every worker had crashed. */
async function pickPorts(options: ServeOptions, { gateway }: Policy): Promise<number[]> {
  const wanted = [...toArray(options.listen ?? gateway?.listen), ...toArray(gateway?.forwardAuth?.listen)];
  const probes = wanted
    .filter((address) => parseListen(address).port === 0)
    .map((address) => [createServer(), address] as const);
  const got = await Promise.all(probes.map(([server, address]) => listen(server, address, 'gateway.listen')));
  await Promise.all(probes.map(([server]) => new Promise((resolve) => server.close(resolve))));
  return got.map((address) => parseListen(address).port);
}

/** Keeps a number of workers running. Each gets the text of the policy in force, whatever is in its file by then. */
class Workers {
  readonly serving = new Set<WorkerLink>();
  private readonly starting = new Set<WorkerLink>();
  private readonly options: ServeOptions;
  private readonly logger: Logger;
  private texts: Texts;
  private reloading: Promise<unknown> | undefined;
  private isClosed = false;

  constructor(options: ServeOptions, texts: Texts, logger: Logger) {
    this.options = options;
    this.texts = texts;
    this.logger = logger;
  }

  async add(pause = 0): Promise<Pick<Service, 'urls' | 'checkUrls'>> {
    await this.reloading;
    const [link, { options, texts }] = [new WorkerLink(), this];
    this.starting.add(link);
    try {
      const addresses = await link.call('start', { options, texts });
      // A reload may have passed it by.
      for (let given = texts; this.reloading || given !== this.texts; ) {
        await this.reloading;
        if (given === this.texts) continue;
        given = this.texts;
        if ((await link.call('reload', given)) !== 'taken') throw new Error('it has refused the policy in force');
      }
      this.serving.add(link);
      void link.watch();
      const since = performance.now();
      void link.exited.then((how) => this.replace(link, how, performance.now() - since > STEADY_MS ? 0 : pause));
      return addresses;
    } catch (error) {
      await link.kill();
      throw error;
    } finally {
      this.starting.delete(link);
    }
  }

  reload(files: PolicyFiles): Promise<Reloaded> {
    const done = this.reloadAll(files).finally(() => {
      this.reloading = undefined;
    });
    this.reloading = done;
    return done;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await Promise.all([
      ...Array.from(this.starting, (link) => link.kill()),
      ...Array.from(this.serving, (link) => link.stop()),
    ]);
  }

  private async reloadAll(files: PolicyFiles): Promise<Reloaded> {
    // This reads the files. What is wrong with them is for the workers to report, with their events and metrics.
    const isValid = await loadToServe(this.options, files).then(
      () => true,
      () => false,
    );
    const [links, texts] = [[...this.serving], [...files.texts]];
    const results = await Promise.all(links.map((link) => link.call('reload', texts).catch(() => 'refused')));
    if (links.length === 0 ? !isValid : !results.includes('taken'))
      return results.includes('later') ? 'later' : 'refused';
    this.texts = texts;
    // No two may serve different policies.
    for (const link of links.filter((_link, index) => results[index] !== 'taken')) void link.stop();
    return 'taken';
  }

  private async replace(link: WorkerLink, how: string, lastPause: number): Promise<void> {
    this.serving.delete(link);
    if (!this.isClosed) this.logger.error({ pid: link.pid, reason: `it ended with ${how}` }, 'replacing a worker');
    for (let pause = lastPause; !this.isClosed; ) {
      await sleep(pause);
      pause = Math.min(Math.max(pause * 2, 100), LONGEST_PAUSE_MS);
      try {
        if (!this.isClosed) await this.add(pause);
        return;
      } catch (error) {
        if (!this.isClosed) this.logger.error({ reason: messageOf(error) }, 'cannot start a worker');
      }
    }
  }
}

export async function startWorkers(
  options: ServeOptions,
  policy: Policy,
  files: PolicyFiles,
  logger: Logger,
): Promise<Service> {
  cluster.setupPrimary({ exec: fileURLToPath(new URL('worker.js', import.meta.url)), args: [] });
  const workers = new Workers({ ...options, ports: await pickPorts(options, policy) }, [...files.texts], logger);
  const ask = <Answer>(call: (link: WorkerLink) => Promise<Answer[]>): Promise<Answer[]> =>
    Promise.all(Array.from(workers.serving, call)).then((answers) => answers.flat());
  try {
    // One first, so that a mistake is reported once.
    const addresses = await workers.add();
    await Promise.all(Array.from({ length: (options.workers ?? 1) - 1 }, () => workers.add()));
    // The primary has no gate, but every new connection passes through it.
    const endServing = beginServing();
    return {
      ...addresses,
      reload: (next) => workers.reload(next),
      obstacles: async () =>
        workers.serving.size === 0
          ? ['no worker is running']
          : [...new Set(await ask((link) => link.call('obstacles', null)))],
      metrics: () => ask((link) => link.call('metrics', null)),
      close: () => workers.close().finally(endServing),
    };
  } catch (error) {
    await workers.close();
    throw error;
  }
}
