import { ANY_RUN, type Glob, globMatches } from '../../match/glob.js';
import { once } from '../../util/memoize.js';
import { Dfa } from '../solver/dfa.js';
import type { Atom, Dimension, Formula, Logic, Value } from '../solver/logic.js';
import { ACCEPT, globNode, type NfaState } from '../solver/nfa.js';

/** The order in which the solver fixes dimensions. The method excludes the most at the least cost, and the path costs the most to search twice. */
export const RANK = { method: 0, path: 1, request: 2, login: 3, caller: 4, unknown: 5 } as const;

const MAX_SAMPLED_ATOMS = 3;

/** A dimension with a finite set of relevant values, which its atoms list. `others` must give at least one value that no atom lists. */
export function choice(rank: number, usual: Value, others: () => Iterable<Value> = () => []): Dimension {
  return {
    rank,
    usual,
    *tryFirst(atoms) {
      const named = new Set(atoms.flatMap((atom) => atom.samples()));
      yield* new Set([usual, ...named]);
      for (const other of others()) {
        if (named.has(other)) continue;
        yield other;
        return;
      }
    },
  };
}

export function isOneOf(logic: Logic, key: string, dimension: Dimension, values: readonly string[]): Formula {
  return logic.atom(`${key} ${JSON.stringify([...new Set(values)].sort())}`, () => ({
    dimension,
    samples: () => values,
    holds: (value) => value !== undefined && values.includes(value),
  }));
}

/** A dimension of text. `impossible` accepts the texts that no request can have. */
export function textDimension(logic: Logic, key: string, rank: number, usual: Value, impossible: NfaState): Dimension {
  const dimension: Dimension & { possible?: Formula } = {
    rank,
    usual,
    tryFirst(atoms) {
      const samples = atoms.slice(0, MAX_SAMPLED_ATOMS).flatMap((atom) => atom.samples());
      return new Set(rank === RANK.path ? [...samples, usual] : [usual, ...samples]);
    },
  };
  dimension.possible = logic.not(logic.atom(`impossible ${key}`, () => automatonAtom(dimension, impossible, logic)));
  return dimension;
}

export function automatonAtom(dimension: Dimension, first: NfaState, logic: Logic): Atom {
  const automaton = once(() => new Dfa(first, logic.budget));
  return {
    dimension,
    automaton,
    samples: () => [],
    holds: (value) => value !== undefined && automaton().accepts(value),
  };
}

export function matchesGlob(logic: Logic, key: string, dimension: Dimension, glob: Glob): Formula {
  return logic.atom(`${key} ${glob}`, () => ({
    dimension,
    samples: () => [String.fromCodePoint(...glob.map((point) => (point === ANY_RUN ? 0x61 : point)))],
    holds: (value) => value !== undefined && globMatches(glob, value),
    automaton: once(() => new Dfa(globNode(glob, ACCEPT), logic.budget)),
  }));
}
