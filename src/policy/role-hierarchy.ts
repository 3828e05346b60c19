import { type OneOrMany, toArray } from '../util/one-or-many.js';
import { KeyParseError } from './schema/builders.js';

/** For each role, all the roles that it includes, directly or through others. */
export type ImpliedRoles = ReadonlyMap<string, ReadonlySet<string>>;

const MAX_PAIRS = 1_000_000;

export function impliedRoles(hierarchy: Readonly<Record<string, OneOrMany<string>>> = {}): ImpliedRoles {
  const direct = new Map(Object.entries(hierarchy));
  const implied = new Map<string, Set<string>>();
  let pairCount = 0;
  for (const [role, included] of direct) {
    const reached = new Set(toArray(included));
    for (const other of reached) {
      for (const next of toArray(direct.get(other))) reached.add(next);
    }
    if (reached.has(role)) {
      throw new KeyParseError(
        role,
        `The role ${role} includes itself, in a cycle.`,
        'Let higher roles include lower ones only.',
      );
    }
    pairCount += reached.size;
    if (pairCount > MAX_PAIRS)
      throw new KeyParseError(
        role,
        'The roles include more than a million others in all.',
        'Make the hierarchy flatter.',
      );
    implied.set(role, reached);
  }
  return implied;
}
