import { resolve } from 'node:path';
import type { Directory, DirectoryType } from '../contracts/directory.js';
import type { RunFilter } from '../contracts/filter.js';
import { createPrincipal } from '../contracts/identity.js';
import type { ListType } from '../contracts/list.js';
import type { Logger } from '../contracts/logger.js';
import type { MechanismTraits, RunningMechanism } from '../contracts/mechanism.js';
import type { StartContext } from '../contracts/start-context.js';
import type { Store, StoreContext } from '../contracts/store.js';
import { directoryTypes } from '../directories/index.js';
import { listTypes } from '../lists/index.js';
import { LiveList } from '../lists/live-list.js';
import { withProvider } from '../mechanisms/shared/provider.js';
import { allows } from '../pipeline/explain.js';
import type { Mechanism, Parts, Plan } from '../pipeline/plan.js';
import type { PolicyPath, UnplacedFinding } from '../policy/findings.js';
import { directoriesOf } from '../policy/mechanism-dependencies.js';
import { folderOf } from '../policy/positions.js';
import { policyError } from '../policy/validate.js';
import { parseTimeout } from '../policy/values.js';
import { importExports } from '../util/import-module.js';
import { ParseError } from '../util/parse-error.js';
import { UnavailableError } from '../util/unavailable-error.js';
import { followAccountEvents } from './command-events.js';
import type { Reporter } from './events.js';
import type { Lifetime } from './lifetime.js';
import { filterTable, listsInUse, mechanismTable, type PartImplementations, partsInUse } from './parts.js';
import type { DirectoryConfig, ListConfig, MechanismConfig, Policy, StoreConfig } from './policy.js';
import type { SharedResources } from './shared-resources.js';
import { MEMORY_STORE, openStore } from './store.js';

const directoryTable = directoryTypes as Record<DirectoryConfig['type'], DirectoryType<DirectoryConfig>>;

const listTable = listTypes as Record<ListConfig['type'], ListType<ListConfig>>;

/** The services and settings that all the policies of one gate share. */
export interface GateEnvironment {
  readonly logger: Logger;
  readonly reporter: Reporter;
  readonly sharedResources: SharedResources;
  /** The store of a policy without a `store` key. */
  readonly defaultStore: StoreConfig;
  /** Counts failed passwords while no store is open. */
  readonly counters: Store;
  /**
   * True if other processes serve the same clients. Failed passwords must then be counted in the shared store, even if
   * nothing else needs one.
   */
  readonly hasSiblingWorkers?: boolean | undefined;
  /**
   * For test gates: replaces the mechanisms with fakes. No real mechanism is then started, and the memory store is
   * used.
   */
  readonly standIns?: ((mechanisms: Parts['mechanisms']) => Parts['mechanisms']) | undefined;
}

/** Starts and holds a policy's parts. They stop when the policy's lifetime closes. */
export class RunningParts implements PartImplementations {
  readonly mechanisms = new Map<string, RunningMechanism>();
  readonly filters = new Map<string, RunFilter>();
  readonly lists = new Map<string, LiveList>();
  /** Undefined until the policy or one of its parts needs a store. */
  openedStore: Store | undefined;
  private readonly policy: Policy;
  private readonly environment: GateEnvironment;
  private readonly lifetime: Lifetime;
  private readonly directories = new Map<string, Promise<Directory>>();
  private readonly afterStartTasks: [mechanism: string, task: () => Promise<void>][] = [];

  constructor(policy: Policy, environment: GateEnvironment, lifetime: Lifetime) {
    this.policy = policy;
    this.environment = environment;
    this.lifetime = lifetime;
  }

  /**
   * Starts all parts, or rejects with a `PolicyError`. On a reload, `previous` has the parts of the policy being
   * replaced.
   */
  async start(plan: Plan, previous?: RunningParts): Promise<void> {
    const { policy } = this;
    const { standIns, hasSiblingWorkers } = this.environment;
    const usedMechanisms = standIns ? [] : partsInUse(policy, 'authenticate', policy.mechanisms);
    if (policy.store || (hasSiblingWorkers && usedMechanisms.some(([, config]) => directoriesOf(config).length > 0)))
      await this.ensureStore();
    await startEach(policy, 'lists', listsInUse(policy), (name, config) => this.startList(name, config, plan));
    await startEach(policy, 'filters', partsInUse(policy, 'filters', policy.filters), async (name, config) => {
      const run = await filterTable[config.type].start?.(config, this.contextFor('filters', name));
      if (run) this.filters.set(name, run);
    });
    await startEach(policy, 'mechanisms', usedMechanisms, (name) => this.startMechanism(name, plan));
    if (previous) this.refuseUnloadedLists(previous);
    else this.warnOfDefaultMemoryStore();
    await startEach(policy, 'mechanisms', this.afterStartTasks, (_name, task) => task());
    const hasManagedUsers =
      [...this.directories.keys()].some((name) => policy.directories?.[name]?.type === 'store') ||
      usedMechanisms.some(([, config]) => 'secondFactors' in config);
    if (this.openedStore && hasManagedUsers) {
      const { reporter } = this.environment;
      followAccountEvents(
        this.openedStore,
        (event) => reporter.reportAccountEvent(event),
        this.contextFor('store', 'events'),
      );
    }
  }

  /** The commands that add users and list entries write to SQLite by default, where the library would never see them. */
  private warnOfDefaultMemoryStore(): void {
    const { policy } = this;
    const { defaultStore, standIns, logger } = this.environment;
    if (policy.store || standIns || defaultStore.type !== 'memory') return;
    const stored = [
      ...[...this.directories.keys()]
        .filter((name) => policy.directories?.[name]?.type === 'store')
        .map((name) => `directory ${name}`),
      ...[...this.lists.keys()].filter((name) => policy.lists?.[name]?.type === 'store').map((name) => `list ${name}`),
    ];
    for (const part of stored) {
      const reason = `The ${part} is kept in memory, since the policy names no store. It is empty at each start, and does not see what the gatechain command adds.`;
      const fix = 'Add store: { type: sqlite } to the policy. If memory is meant, write store: { type: memory }.';
      logger.warn({ reason, fix }, 'policy');
    }
  }

  /** A reload must not replace a loaded list with one that fails to load. */
  private refuseUnloadedLists(previous: RunningParts): void {
    const findings = [...this.lists]
      .filter(([name, { hasLoaded }]) => !hasLoaded && previous.lists.get(name)?.hasLoaded)
      .map(
        ([name]): UnplacedFinding => ({
          code: 'invalid-value',
          path: ['lists', name],
          message: `The list ${name} has changed, and cannot be loaded. The log says why.`,
          fix: 'Fix its source, and reload.',
        }),
      );
    if (findings.length > 0) throw policyError(this.policy, findings);
  }

  private async startList(name: string, config: ListConfig, plan: Plan): Promise<void> {
    const type = listTable[config.type];
    const { within: _within, maxAge: _maxAge, ...source } = config;
    const context = this.contextFor('lists', name);
    const store = config.type === 'store' ? await this.ensureStore() : undefined;
    const refresh = config.refresh === undefined ? type.defaultRefreshMs : parseTimeout(config.refresh);
    const key = ['list', name, source, context.resolve('.'), store && this.storeKey()];
    const list = await context.keep(key, async (listContext) =>
      LiveList.start(await type.open(config, listContext, store), refresh, listContext),
    );
    context.onClose(list.subscribe(plan.firewall.sensitivity));
    this.lists.set(name, list);
  }

  private async startMechanism(name: string, plan: Plan): Promise<MechanismTraits & RunningMechanism> {
    const { reporter, counters } = this.environment;
    const config = this.policy.mechanisms?.[name] as MechanismConfig;
    const { kind } = withProvider(config);
    const traits = plan.mechanisms.find((mechanism) => mechanism.name === name) as Mechanism;
    const implementation =
      this.mechanisms.get(name) ??
      (await mechanismTable[config.type].start(config, {
        ...this.contextFor('mechanisms', name),
        basePath: this.policy.basePath ?? '',
        pages: this.policy.pages ?? {},
        session: this.policy.session ?? {},
        storeType: { name: (this.storeKey()[1] as StoreConfig).type, isDefault: this.policy.store === undefined },
        directoryNames: Object.keys(this.policy.directories ?? {}),
        directoriesWithFactors: Object.values(this.policy.mechanisms ?? {})
          .filter((other) => other.type === 'form' && other.secondFactors)
          .flatMap(directoriesOf),
        mechanismNames: Object.keys(this.policy.mechanisms ?? {}),
        directory: (other) => this.startDirectory(other),
        mechanism: (other) => this.startMechanism(other, plan),
        runningMechanism: (other) => this.mechanisms.get(other),
        counterStore: () => this.openedStore ?? counters,
        emit: (event, details) => reporter.reportIdentityEvent(event, details),
        emitAccountEvent: (event) => reporter.reportAccountEvent({ ...event, via: name }),
        onceStarted: (task) => void this.afterStartTasks.push([name, task]),
        allowsAnonymous: (request) => allows(plan, request, undefined),
        principal: (identity, actor) =>
          createPrincipal(kind ? { ...identity, kind } : identity, traits, plan.impliedRoles, actor),
      }));
    const running = typeof implementation === 'function' ? { authenticate: implementation } : implementation;
    this.mechanisms.set(name, running);
    return { ...traits, ...running };
  }

  private storeKey(): readonly unknown[] {
    const { policy, environment } = this;
    const config = environment.standIns ? MEMORY_STORE : (policy.store ?? environment.defaultStore);
    return ['store', config, config.type === 'sqlite' && folderOf(policy, ['store'])];
  }

  /** Opens the policy's store, unless it is open. */
  async ensureStore(): Promise<Store> {
    const { sharedResources, logger } = this.environment;
    const key = this.storeKey();
    this.openedStore ??= await sharedResources.keep(this.lifetime, key, async (resourceLifetime) => {
      const store = await openStore(this.policy, key[1] as StoreConfig, logger);
      resourceLifetime.onClose('store', () => store.close());
      return store;
    });
    return this.openedStore;
  }

  private startDirectory(name: string): Promise<Directory> {
    const config = this.policy.directories?.[name] as DirectoryConfig;
    const rethrowAsFinding = (error: unknown): never => {
      if (!(error instanceof ParseError)) throw error;
      throw new FindingError({
        code: 'invalid-value',
        path: ['directories', name],
        message: error.message,
        fix: error.fix,
      });
    };
    const opening =
      this.directories.get(name) ??
      directoryTable[config.type].start(config, this.contextFor('directories', name)).catch(rethrowAsFinding);
    this.directories.set(name, opening);
    return opening;
  }

  private contextFor(section: string, name: string): StoreContext {
    const { policy } = this;
    const folder = folderOf(policy, [section, name]);
    return {
      ...startContext(name, folder, this.environment, this.lifetime, [section, name, 'module']),
      store: () => this.ensureStore(),
    };
  }
}

/**
 * A function, not a method, so that the context captures no policy: a shared resource outlives the policy that opened
 * it.
 */
function startContext(
  name: string,
  folder: string,
  environment: GateEnvironment,
  lifetime: Lifetime,
  policyPath: PolicyPath,
): StartContext {
  return {
    name,
    logger: environment.logger,
    signal: lifetime.signal,
    importModule: (path) => importModule(folder, policyPath, path),
    resolve: (path) => resolve(folder, path),
    onClose: (stop) => lifetime.onClose(name, stop),
    keep: (key, open) =>
      environment.sharedResources.keep(lifetime, key, (resourceLifetime) =>
        open(startContext(name, folder, environment, resourceLifetime, policyPath)),
      ),
  };
}

/** A failure at another key than that of the part being started, such as a mechanism's directory. */
class FindingError extends Error {
  readonly finding: UnplacedFinding;

  constructor(finding: UnplacedFinding) {
    super(finding.message);
    this.finding = finding;
  }
}

/** Starts the parts in order. Rejects with one `PolicyError` for all the parts that cannot start. */
async function startEach<Config>(
  policy: Policy,
  section: string,
  parts: readonly [string, Config][],
  start: (name: string, config: Config) => Promise<unknown>,
): Promise<void> {
  const findings = new Set<UnplacedFinding>();
  for (const [name, config] of parts) {
    try {
      await start(name, config);
    } catch (error) {
      if (error instanceof FindingError) findings.add(error.finding);
      else if (error instanceof UnavailableError)
        findings.add({
          code: 'unusable-store',
          path: ['store'],
          message: `${name} cannot start: ${error.message}`,
          fix: 'Check that the store is running and can be reached.',
        });
      else if (!(error instanceof ParseError)) throw error;
      else findings.add({ code: 'invalid-value', path: [section, name], message: error.message, fix: error.fix });
    }
  }
  if (findings.size > 0) throw policyError(policy, [...findings]);
}

async function importModule<Signature>(
  folder: string,
  policyPath: PolicyPath,
  path: string,
): Promise<{ default: Signature }> {
  try {
    const exports = await importExports(resolve(folder, path), path);
    if (typeof exports.default === 'function') return { ...exports, default: exports.default as Signature };
    throw new ParseError(
      `${path} has no function as its default export.`,
      'Write: export default function (...) { ... }',
    );
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    throw new FindingError({ code: 'unreadable-file', path: policyPath, message: error.message, fix: error.fix });
  }
}
