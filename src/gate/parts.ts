import { setMaxListeners } from 'node:events';
import { resolve } from 'node:path';
import type {
  Authenticate,
  Directory,
  DirectoryType,
  FilterType,
  Logger,
  MechanismType,
  RunFilter,
  StartContext,
} from '../decision/parts.js';
import type { Parts } from '../decision/plan.js';
import { createPrincipal } from '../decision/principal.js';
import { messageOf } from '../decision/redact.js';
import { directoryTypes } from '../directories/index.js';
import { filterTypes } from '../filters/index.js';
import { Mistake } from '../match/mistake.js';
import { many } from '../match/one-or-many.js';
import { mechanismTypes } from '../mechanisms/index.js';
import type { Fault } from '../policy/findings.js';
import { importExports } from '../policy/modules.js';
import { locate } from '../policy/positions.js';
import { impliedRoles } from '../policy/role-hierarchy.js';
import { policyError } from '../policy/validate.js';
import type { DirectoryConfig, FilterConfig, MechanismConfig, Policy } from './policy.js';

// Each type is only ever given the configurations that its own schema accepted.
const mechanisms = mechanismTypes as Record<MechanismConfig['type'], MechanismType<MechanismConfig>>;
const directories = directoryTypes as Record<DirectoryConfig['type'], DirectoryType<DirectoryConfig>>;
const filters = filterTypes as Record<FilterConfig['type'], FilterType<FilterConfig>>;

/** The code of a policy's parts. A policy is compiled and checked before any of it is started. */
export class Started {
  readonly mechanisms = new Map<string, Authenticate>();
  readonly filters = new Map<string, RunFilter>();
  readonly logger: Logger;
  private readonly closing = new AbortController();
  private readonly stops: (readonly [part: string, stop: () => unknown])[] = [];
  private closed: Promise<void> | undefined;

  constructor(logger: Logger) {
    this.logger = logger;
    setMaxListeners(0, this.closing.signal);
  }

  contextFor(policy: Policy, section: string, name: string): StartContext {
    return {
      name,
      logger: this.logger,
      signal: this.closing.signal,
      importModule: (path) => importModule(policy, [section, name, 'module'], path),
      onClose: (stop) => void this.stops.unshift([name, stop]),
    };
  }

  close(): Promise<void> {
    this.closed ??= this.stopAll();
    return this.closed;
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

function late<Code extends (...args: never[]) => unknown>(started: () => Code | undefined): Code {
  let code: Code | undefined;
  return ((first, second) => {
    code ??= started();
    if (code === undefined) throw new Error('it has not been started');
    return code(first, second);
  }) as Code;
}

/** The parts that some chain lists. The others are never loaded. */
export function listed<Config>(
  policy: Policy,
  key: 'authenticate' | 'filters',
  section: Record<string, Config> = {},
): [string, Config][] {
  const names = new Set(many(policy.chains).flatMap((chain) => many(chain[key])));
  return Object.entries(section).filter(([name]) => names.has(name));
}

/** Without `started`, the parts serve `explain` alone, and need no secret. */
export function describeParts(policy: Policy, logger: Logger, started?: Started): Parts {
  return {
    mechanisms: new Map(
      listed(policy, 'authenticate', policy.mechanisms).map(([name, config]) => [
        name,
        {
          ...mechanisms[config.type].describe(config, name),
          name,
          authenticate: late(() => started?.mechanisms.get(name)),
        },
      ]),
    ),
    filters: new Map(
      listed(policy, 'filters', policy.filters).map(([name, config]) => [
        name,
        {
          placement: config,
          headers: filters[config.type].describe?.(config) ?? {},
          run: filters[config.type].create?.(config, { name, logger }) ?? late(() => started?.filters.get(name)),
        },
      ]),
    ),
  };
}

class ModuleFault extends Error {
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
      if (error instanceof ModuleFault) faults.add(error.fault);
      else if (!(error instanceof Mistake)) throw error;
      else faults.add({ code: 'invalid-value', path: [section, name], message: error.message, fix: error.fix });
    }
  }
  if (faults.size > 0) throw policyError(policy, [...faults]);
}

/** Starts the listed mechanisms, with the directories that they name. */
export function startMechanisms(policy: Policy, started: Started): Promise<void> {
  const implied = impliedRoles(policy.roleHierarchy);
  const opened = new Map<string, Promise<Directory>>();
  const directory = (name: string): Promise<Directory> => {
    const config = policy.directories?.[name] as DirectoryConfig;
    const opening =
      opened.get(name) ?? directories[config.type].start(config, started.contextFor(policy, 'directories', name));
    opened.set(name, opening);
    return opening;
  };
  return startEach(policy, 'mechanisms', listed(policy, 'authenticate', policy.mechanisms), async (name, config) => {
    const authenticate = await mechanisms[config.type].start(config, {
      ...started.contextFor(policy, 'mechanisms', name),
      directory,
      principal: (identity) =>
        createPrincipal(config.kind ? { ...identity, kind: config.kind } : identity, name, implied),
    });
    started.mechanisms.set(name, authenticate);
  });
}

export function startFilters(policy: Policy, started: Started): Promise<void> {
  return startEach(policy, 'filters', listed(policy, 'filters', policy.filters), async (name, config) => {
    const run = await filters[config.type].start?.(config, started.contextFor(policy, 'filters', name));
    if (run) started.filters.set(name, run);
  });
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
    throw new ModuleFault({ code: 'unreadable-file', path: at, message: error.message, fix: error.fix });
  }
}
