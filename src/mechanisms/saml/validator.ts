import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import type { SamlConfig as LibraryOptions } from '@node-saml/node-saml';
import { UnavailableError } from '../../util/unavailable-error.js';
import { QueueFullError, WorkQueue } from '../../util/work-queue.js';

/** What the library has made of a response. */
export type Validation =
  | { readonly fault: string; readonly isStatus?: boolean }
  | { readonly xml: string; readonly attributes?: object; readonly nameID?: string; readonly nameIDFormat?: string };

const MAX_TAGS = 6000;
const DEADLINE_MS = 3000;
const MAX_WAITING = 32;

const THREAD = `
  const { parentPort, workerData } = process.getBuiltinModule('node:worker_threads');
  const { SAML, SamlStatusError } = process.getBuiltinModule('node:module').createRequire(workerData)(workerData);
  parentPort.on('message', async ({ options, SAMLResponse }) => {
    try {
      const { profile } = await new SAML(options).validatePostResponseAsync({ SAMLResponse });
      const { attributes, nameID, nameIDFormat } = profile ?? {};
      parentPort.postMessage({ xml: profile?.getAssertionXml() ?? '', attributes, nameID, nameIDFormat });
    } catch (error) {
      parentPort.postMessage({ fault: String(error?.message), isStatus: error instanceof SamlStatusError });
    }
  });
  parentPort.postMessage('ready');`;

/** Anyone can post a document over which the library spends many seconds, so it works in a thread that can be ended. */
export class Validator {
  private readonly queue = new WorkQueue(1, MAX_WAITING);
  private worker: Worker | undefined;
  private isClosed = false;

  async validate(options: LibraryOptions, SAMLResponse: string): Promise<Validation> {
    if (Buffer.from(SAMLResponse, 'base64').toString('latin1').split('<').length > MAX_TAGS)
      return {
        fault: `the response has more than ${MAX_TAGS} tags; have the provider send fewer groups`,
        isStatus: false,
      };
    return this.queue
      .run(() => this.ask({ options, SAMLResponse }))
      .catch((error: unknown) => {
        throw new UnavailableError(
          error instanceof QueueFullError ? 'too many responses are waiting' : 'the response was not checked',
          {
            cause: error instanceof QueueFullError ? undefined : error,
          },
        );
      });
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.discard();
  }

  private async ask(message: object): Promise<Validation> {
    try {
      const worker = this.worker ?? (await this.start());
      worker.postMessage(message);
      const [validation] = await once(worker, 'message', { signal: AbortSignal.timeout(DEADLINE_MS) });
      worker.unref();
      return validation;
    } catch (error) {
      await this.discard();
      throw error;
    }
  }

  private async start(): Promise<Worker> {
    if (this.isClosed) throw new Error('the gate is closed');
    const workerData = createRequire(import.meta.url).resolve('@node-saml/node-saml');
    const worker = new Worker(THREAD, {
      eval: true,
      workerData,
      execArgv: [],
      resourceLimits: { maxOldGenerationSizeMb: 128 },
    });
    this.worker = worker.on('error', () => undefined);
    await once(worker, 'message', { signal: AbortSignal.timeout(10 * DEADLINE_MS) });
    return worker;
  }

  private async discard(): Promise<void> {
    const { worker } = this;
    this.worker = undefined;
    await worker?.terminate();
  }
}
