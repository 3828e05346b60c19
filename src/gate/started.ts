import { setMaxListeners } from 'node:events';
import { resolve } from 'node:path';
import { allows } from '../decision/explain.js';
import type {
  Directory,
  DirectoryType,
  Logger,
  MechanismCode,
  MechanismTraits,
  RunFilter,
  StoreContext,
} from '../decision/parts.js';
import { Outage } from '../decision/parts.js';
import { createPrincipal } from '../decision/principal.js';
import { messageOf } from '../decision/redact.js';
import type { Store } from '../decision/store.js';
import { directoryTypes } from '../directories/index.js';
import { Mistake } from '../match/mistake.js';
import type { Fault } from '../policy/findings.js';
import { importExports } from '../policy/modules.js';
import { locate } from '../policy/positions.js';
import { policyError } from '../policy/validate.js';
import { memoryStore } from '../stores/memory.js';
import type { Engine } from './engine.js';
import { type Code, filters, listed, mechanisms } from './parts.js';
import type { DirectoryConfig, MechanismConfig, Policy, StoreConfig } from './policy.js';
import { openStore } from './store.js';

const directories = directoryTypes as Record<DirectoryConfig['type'], DirectoryType<DirectoryConfig>>;

/** Starts a policy's parts, and stops them. Each `start` rejects with a `PolicyError`. */
export class Started implements Code {
  readonly mechanisms = new Map<string, MechanismCode>();
  readonly filters = new Map<string, RunFilter>();
  private readonly policy: Policy;
  private readonly logger: Logger;
  private readonly defaultStore: StoreConfig;
  private readonly closing = new AbortController();
  private readonly stops: (readonly [part: string, stop: () => unknown])[] = [];
  private readonly directories = new Map<string, Promise<Directory>>();
  private opening: Promise<Store> | undefined;
  private counters: Store = memoryStore();
  private closed: Promise<void> | undefined;

  constructor(policy: Policy, logger: Logger, defaultStore: StoreConfig) {
    this.policy = policy;
    this.logger = logger;
    this.defaultStore = defaultStore;
    setMaxListeners(0, this.closing.signal);
  }

  /** With the directories that they name, and the store. */
  async startMechanisms(engine: Engine): Promise<void> {
    const { policy } = this;
    if (policy.store) await this.store();
    await startEach(policy, 'mechanisms', listed(policy, 'authenticate', policy.mechanisms), (name) =>
      this.mechanism(name, engine),
    );
  }

  startFilters(): Promise<void> {
    const { policy } = this;
    return startEach(policy, 'filters', listed(policy, 'filters', policy.filters), async (name, config) => {
      const run = await filters[config.type].start?.(config, this.contextFor('filters', name));
      if (run) this.filters.set(name, run);
    });
  }

  close(): Promise<void> {
    this.closed ??= this.stopAll();
    return this.closed;
  }

  private async mechanism(name: string, engine: Engine): Promise<MechanismTraits & MechanismCode> {
    const { plan, reporter } = engine;
    const config = this.policy.mechanisms?.[name] as MechanismConfig;
    const code =
      this.mechanisms.get(name) ??
      (await mechanisms[config.type].start(config, {
        ...this.contextFor('mechanisms', name),
        session: this.policy.session ?? {},
        directory: (other) => this.directory(other),
        mechanism: (other) => this.mechanism(other, engine),
        started: (other) => this.mechanisms.get(other),
        counters: () => this.counters,
        emit: (event, details) => reporter.tell(event, details),
        isOpen: (request) => allows(plan, request, undefined),
        principal: (identity, actor) =>
          createPrincipal(config.kind ? { ...identity, kind: config.kind } : identity, name, plan.implied, actor),
      }));
    const whole = typeof code === 'function' ? { authenticate: code } : code;
    this.mechanisms.set(name, whole);
    return { ...(plan.mechanisms.find((mechanism) => mechanism.name === name) as MechanismTraits), ...whole };
  }

  private store(): Promise<Store> {
    this.opening ??= openStore(this.policy, this.defaultStore, this.logger).then((store) => {
      this.stops.push(['store', () => store.close()]);
      this.counters = store;
      return store;
    });
    return this.opening;
  }

  private directory(name: string): Promise<Directory> {
    const config = this.policy.directories?.[name] as DirectoryConfig;
    const placed = (error: unknown): never => {
      if (!(error instanceof Mistake)) throw error;
      throw new PlacedFault({
        code: 'invalid-value',
        path: ['directories', name],
        message: error.message,
        fix: error.fix,
      });
    };
    const opening =
      this.directories.get(name) ??
      directories[config.type].start(config, this.contextFor('directories', name)).catch(placed);
    this.directories.set(name, opening);
    return opening;
  }

  private contextFor(section: string, name: string): StoreContext {
    return {
      name,
      logger: this.logger,
      signal: this.closing.signal,
      importModule: (path) => importModule(this.policy, [section, name, 'module'], path),
      resolve: (path) => resolve(locate(this.policy, [section, name])?.file.folder ?? '', path),
      onClose: (stop) => void this.stops.unshift([name, stop]),
      store: () => this.store(),
    };
  }

  private async stopAll(): Promise<void> {
    this.closing.abort();
    for (const [part, stop] of this.stops) {
      try {
        await stop();
      } catch (error) {
        this.logger.error({ part, reason: messageOf(error) }, 'cannot stop');
      }
    }
  }
}

class PlacedFault extends Error {
  readonly fault: Fault;

  constructor(fault: Fault) {
    super(fault.message);
    this.fault = fault;
  }
}

/** Starts each part. Rejects with a `PolicyError` that names all those that cannot start. */
async function startEach<Config>(
  policy: Policy,
  section: string,
  parts: readonly [string, Config][],
  start: (name: string, config: Config) => Promise<unknown>,
): Promise<void> {
  const faults = new Set<Fault>();
  for (const [name, config] of parts) {
    try {
      await start(name, config);
    } catch (error) {
      if (error instanceof PlacedFault) faults.add(error.fault);
      else if (error instanceof Outage)
        faults.add({
          code: 'unusable-store',
          path: ['store'],
          message: `${name} cannot start: ${error.message}`,
          fix: 'Put the store right, and start again.',
        });
      else if (!(error instanceof Mistake)) throw error;
      else faults.add({ code: 'invalid-value', path: [section, name], message: error.message, fix: error.fix });
    }
  }
  if (faults.size > 0) throw policyError(policy, [...faults]);
}

async function importModule<Signature>(
  policy: Policy,
  at: readonly string[],
  path: string,
): Promise<{ default: Signature }> {
  try {
    const exports = await importExports(resolve(locate(policy, at)?.file.folder ?? '', path), path);
    if (typeof exports.default === 'function') return { ...exports, default: exports.default as Signature };
    throw new Mistake(`${path} has no function as its default export.`, 'Write: export default function (...) { ... }');
  } catch (error) {
    if (!(error instanceof Mistake)) throw error;
    throw new PlacedFault({ code: 'unreadable-file', path: at, message: error.message, fix: error.fix });
  }
}
