import { resolve } from 'node:path';
import {
  type Authenticate,
  type Directory,
  type DirectoryType,
  type FilterType,
  type Logger,
  type MechanismType,
  type StartContext,
  unavailable,
} from '../decision/parts.js';
import type { Parts } from '../decision/plan.js';
import { createPrincipal } from '../decision/principal.js';
import { directoryTypes } from '../directories/index.js';
import { filterTypes } from '../filters/index.js';
import { Mistake } from '../match/mistake.js';
import { many } from '../match/one-or-many.js';
import { mechanismTypes } from '../mechanisms/index.js';
import type { Fault } from '../policy/findings.js';
import { importDefault } from '../policy/modules.js';
import { locate } from '../policy/positions.js';
import { impliedRoles } from '../policy/role-hierarchy.js';
import { policyError } from '../policy/validate.js';
import type { DirectoryConfig, FilterConfig, MechanismConfig, Policy } from './policy.js';

// Each type is only ever given the configurations that its own schema accepted.
const mechanisms = mechanismTypes as Record<MechanismConfig['type'], MechanismType<MechanismConfig>>;
const directories = directoryTypes as Record<DirectoryConfig['type'], DirectoryType<DirectoryConfig>>;
const filters = filterTypes as Record<FilterConfig['type'], FilterType<FilterConfig>>;

/** A policy is compiled and checked before any of its code is started. */
function late(started: () => Authenticate | undefined): Authenticate {
  let authenticate: Authenticate | undefined;
  return (credential, request) => {
    authenticate ??= started();
    return authenticate ? authenticate(credential, request) : unavailable('the mechanism has not been started');
  };
}

/** The parts that some chain lists. The others are never loaded. */
function listed<Config>(
  policy: Policy,
  key: 'authenticate' | 'filters',
  section: Record<string, Config> = {},
): [string, Config][] {
  const names = new Set(many(policy.chains).flatMap((chain) => many(chain[key])));
  return Object.entries(section).filter(([name]) => names.has(name));
}

/** Without `started`, the parts serve `explain` alone, and need no secret. */
export function describeParts(policy: Policy, logger: Logger, started?: ReadonlyMap<string, Authenticate>): Parts {
  return {
    mechanisms: new Map(
      listed(policy, 'authenticate', policy.mechanisms).map(([name, config]) => [
        name,
        { ...mechanisms[config.type].describe(config, name), name, authenticate: late(() => started?.get(name)) },
      ]),
    ),
    filters: new Map(
      listed(policy, 'filters', policy.filters).map(([name, config]) => [
        name,
        {
          placement: config,
          headers: filters[config.type].describe?.(config) ?? {},
          run: filters[config.type].create(config, { name, logger }),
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

/** Starts the listed mechanisms into `started`, with the directories that they name. Rejects with a `PolicyError`. */
export async function startMechanisms(
  policy: Policy,
  logger: Logger,
  signal: AbortSignal,
  started: Map<string, Authenticate>,
): Promise<void> {
  const implied = impliedRoles(policy.roleHierarchy);
  const contextFor = (section: string, name: string): StartContext => ({
    name,
    logger,
    signal,
    importFunction: (path) => importFunction(policy, [section, name, 'module'], path),
  });

  const opened = new Map<string, Promise<Directory>>();
  const directory = (name: string): Promise<Directory> => {
    const config = policy.directories?.[name] as DirectoryConfig;
    const opening = opened.get(name) ?? directories[config.type].start(config, contextFor('directories', name));
    opened.set(name, opening);
    return opening;
  };

  const faults = new Set<Fault>();
  for (const [name, config] of listed(policy, 'authenticate', policy.mechanisms)) {
    try {
      const authenticate = await mechanisms[config.type].start(config, {
        ...contextFor('mechanisms', name),
        directory,
        principal: (identity) =>
          createPrincipal(config.kind ? { ...identity, kind: config.kind } : identity, name, implied),
      });
      started.set(name, authenticate);
    } catch (error) {
      if (!(error instanceof ModuleFault)) throw error;
      faults.add(error.fault);
    }
  }
  if (faults.size > 0) throw policyError(policy, [...faults]);
}

async function importFunction<Signature>(policy: Policy, at: readonly string[], path: string): Promise<Signature> {
  try {
    const exported = await importDefault(resolve(locate(policy, at)?.file.folder ?? '', path), path);
    if (typeof exported === 'function') return exported as Signature;
    throw new Mistake(`${path} has no function as its default export.`, 'Write: export default function (...) { ... }');
  } catch (error) {
    if (!(error instanceof Mistake)) throw error;
    throw new ModuleFault({ code: 'unreadable-file', path: at, message: error.message, fix: error.fix });
  }
}
