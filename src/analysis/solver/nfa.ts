import { ANY_ONE, ANY_RUN, type Glob } from '../../match/glob.js';
import { ANY, type CharSet, caseVariants, mostReadable } from './char-set.js';

/** A state of a non-deterministic automaton. Each builder takes the state that comes next, and returns the one before. */
export interface NfaState {
  readonly id: number;
  readonly edges: (readonly [CharSet, NfaState])[];
  /** Epsilon transitions: the states that are reached without reading a character. */
  readonly skips: NfaState[];
}

let count = 0;

export function node(edges: NfaState['edges'] = [], skips: NfaState[] = []): NfaState {
  return { id: count++, edges, skips };
}

export const ACCEPT: NfaState = node();

export function one(set: CharSet, next: NfaState): NfaState {
  return node([[set, next]]);
}

export function anyNumber(set: CharSet, next: NfaState): NfaState {
  const loop = node([], [next]);
  loop.edges.push([set, loop]);
  return loop;
}

export function either(...options: NfaState[]): NfaState {
  return node([], options);
}

/** `within` is the set of characters that a wildcard matches. */
export function globNode(glob: Glob, next: NfaState, within: CharSet = ANY, ignoreCase = false): NfaState {
  return glob.reduceRight((after, point) => {
    if (point === ANY_RUN) return anyNumber(within, after);
    if (point === ANY_ONE) return one(within, after);
    return one(ignoreCase ? caseVariants(point) : [[point, point]], after);
  }, next);
}

/** The epsilon closure of the nodes. */
export function closure(nodes: Iterable<NfaState>): Set<NfaState> {
  const reached = new Set(nodes);
  for (const { skips } of reached) {
    for (const next of skips) reached.add(next);
  }
  return reached;
}

/** A shortest text that the automaton accepts, if it accepts any. */
export function shortestText(first: NfaState): string[] {
  const texts = new Map<NfaState, string>();
  const arrive = (at: NfaState, text: string): void => {
    if (texts.has(at)) return;
    for (const reached of closure([at])) {
      if (!texts.has(reached)) texts.set(reached, text);
    }
  };
  arrive(first, '');
  for (const [at, text] of texts) {
    if (at === ACCEPT) return [text];
    for (const [set, to] of at.edges) {
      if (set.length > 0) arrive(to, text + String.fromCodePoint(mostReadable(set)));
    }
  }
  return [];
}
