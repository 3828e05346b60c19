import { many } from '../../match/one-or-many.js';
import type { Subject } from '../model/space.js';
import type { Unknowns } from '../model/unknowns.js';
import { identitySource } from './signature.js';

export interface Counterparts {
  /** For each mechanism of the newer policy, its name in the older one. */
  readonly olderNames: ReadonlyMap<string, string>;
  readonly altered: readonly string[];
  readonly added: readonly string[];
}

function listed({ policy }: Subject): string[] {
  return [...new Set(many(policy.chains).flatMap((chain) => many(chain.authenticate)))];
}

/** Pairs the mechanisms of two policies: by name, or else by their settings, since a new name alone is no change. */
export function pairMechanisms(older: Subject, newer: Subject, unknowns: Unknowns): Counterparts {
  const [before, after] = [listed(older), listed(newer)];
  const same = (old: string, name: string): boolean =>
    identitySource(older, old, unknowns) === identitySource(newer, name, unknowns);
  const olderNames = new Map(after.filter((name) => before.includes(name)).map((name) => [name, name]));
  const altered = [...olderNames.keys()].filter((name) => !same(name, name));
  for (const name of after.filter((other) => !olderNames.has(other))) {
    const renamed = before.find((old) => ![...olderNames.values()].includes(old) && same(old, name));
    if (renamed !== undefined) olderNames.set(name, renamed);
  }
  return { olderNames, altered, added: after.filter((name) => !olderNames.has(name)) };
}
