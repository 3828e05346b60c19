import { ANY_ONE, ANY_RUN, type Glob } from '../../match/glob.js';
import { ANY, type CharSet, caseVariants, mostReadable } from './char-set.js';

/** A state of a non-deterministic automaton. Each builder takes the state that comes next, and returns the one before. */
export interface Node {
  readonly id: number;
  readonly edges: (readonly [CharSet, Node])[];
  /** Reached without reading a character. */
  readonly skips: Node[];
}

let count = 0;

export function node(edges: Node['edges'] = [], skips: Node[] = []): Node {
  return { id: count++, edges, skips };
}

export const ACCEPT: Node = node();

export function one(set: CharSet, next: Node): Node {
  return node([[set, next]]);
}

export function anyNumber(set: CharSet, next: Node): Node {
  const loop = node([], [next]);
  loop.edges.push([set, loop]);
  return loop;
}

export function either(...options: Node[]): Node {
  return node([], options);
}

/** `within` is what the wildcards stand for. */
export function globNode(glob: Glob, next: Node, within: CharSet = ANY, ignoreCase = false): Node {
  return glob.reduceRight((after, point) => {
    if (point === ANY_RUN) return anyNumber(within, after);
    if (point === ANY_ONE) return one(within, after);
    return one(ignoreCase ? caseVariants(point) : [[point, point]], after);
  }, next);
}

/** The nodes, with all that they skip to. */
export function closure(nodes: Iterable<Node>): Set<Node> {
  const reached = new Set(nodes);
  for (const { skips } of reached) {
    for (const next of skips) reached.add(next);
  }
  return reached;
}

/** A shortest text that the automaton accepts, if it accepts any. */
export function shortestText(first: Node): string[] {
  const texts = new Map<Node, string>();
  const arrive = (at: Node, text: string): void => {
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
