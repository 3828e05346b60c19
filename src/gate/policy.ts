import * as z from 'zod';
import { directoryTypes } from '../directories/index.js';
import { filterTypes } from '../filters/index.js';
import { listTypes } from '../lists/index.js';
import { mechanismTypes } from '../mechanisms/index.js';
import type { Access } from '../policy/schema/access.js';
import { recordWithCheckedKeys, strictObject } from '../policy/schema/builders.js';
import type { ChainConfig, RuleConfig } from '../policy/schema/chain.js';
import { type CorePolicy, checkPartName, coreKeys } from '../policy/schema/core.js';
import { storeTypes } from '../stores/index.js';
import type { OneOrMany } from '../util/one-or-many.js';

type PartTypeTable = Readonly<Record<string, { readonly schema: z.ZodObject }>>;
type ConfigIn<Types extends PartTypeTable> = z.input<Types[keyof Types]['schema']>;

export type MechanismConfig = ConfigIn<typeof mechanismTypes>;
export type DirectoryConfig = ConfigIn<typeof directoryTypes>;
export type FilterConfig = ConfigIn<typeof filterTypes>;
export type ListConfig = ConfigIn<typeof listTypes>;
export type StoreConfig = ConfigIn<typeof storeTypes>;

function anyTypeIn(types: PartTypeTable): z.ZodType {
  return z.discriminatedUnion(
    'type',
    Object.values(types).map(({ schema }) => schema) as [z.ZodObject, ...z.ZodObject[]],
  );
}

function sectionOf(types: PartTypeTable): z.ZodType {
  return recordWithCheckedKeys(checkPartName, anyTypeIn(types)).optional();
}

/** The one schema: the core's keys, and a section for each table of parts. */
export const policySchema: z.ZodType = strictObject({
  ...coreKeys,
  directories: sectionOf(directoryTypes),
  mechanisms: sectionOf(mechanismTypes),
  filters: sectionOf(filterTypes),
  lists: sectionOf(listTypes),
  store: anyTypeIn(storeTypes).optional(),
});

type WithDirectories<Config, Name extends string> = Config extends unknown
  ? 'directories' extends keyof Config
    ? { [Key in keyof Config]: Key extends 'directories' ? OneOrMany<Name> : Config[Key] }
    : Config
  : never;

type Rule<Mechanism extends string> = Omit<RuleConfig, 'access'> & { access: Access<Mechanism> };

type Chain<Mechanism extends string, Filter extends string> = Omit<
  ChainConfig,
  'authenticate' | 'filters' | 'rules'
> & {
  authenticate?: OneOrMany<Mechanism> | undefined;
  filters?: OneOrMany<Filter> | undefined;
  rules: OneOrMany<Rule<Mechanism>>;
};

/** A policy. The parameters are the names of its parts, which `definePolicy` infers. */
export interface Policy<
  Mechanism extends string = string,
  Directory extends string = string,
  Filter extends string = string,
> extends Omit<CorePolicy, 'chains'> {
  directories?: Record<Directory, DirectoryConfig> | undefined;
  mechanisms?: Record<Mechanism, WithDirectories<MechanismConfig, NoInfer<Directory>>> | undefined;
  filters?: Record<Filter, FilterConfig> | undefined;
  lists?: Record<string, ListConfig> | undefined;
  store?: StoreConfig | undefined;
  chains?: OneOrMany<Chain<NoInfer<Mechanism>, NoInfer<Filter>>> | undefined;
}

/** Has the compiler check a policy written in code, the names of its parts included. `createGate` checks the rest. */
export function definePolicy<
  Mechanism extends string = never,
  Directory extends string = never,
  Filter extends string = never,
>(policy: Policy<Mechanism, Directory, Filter>): Policy {
  return policy as Policy;
}
