import { foldCase } from './fold-case.js';
import { ANY_ONE, ANY_RUN, type Glob, globMatches } from './glob.js';
import type { PatternStep } from './path-pattern.js';
import { Segment } from './segment.js';

class TrieNode {
  literals: Map<string, TrieNode> | undefined;
  /** The child for `{id}`, the commonest wildcard, which matches any non-empty segment. */
  nonEmpty: TrieNode | undefined;
  globs: GlobEdges | undefined;
  /** The child for `**`, which is entered without consuming a segment. */
  deep: TrieNode | undefined;
  /** The walk step at which the node last became active, so that it is not added twice in one step. */
  activatedAt = 0;
  /** The patterns that end at this node. */
  ids: number[] | undefined;
  readonly matchesAnyDepth: boolean;

  constructor(matchesAnyDepth: boolean) {
    this.matchesAnyDepth = matchesAnyDepth;
  }
}

interface GlobEdge {
  readonly glob: Glob;
  readonly node: TrieNode;
}

/** A node's wildcard children, indexed by their literal prefix and suffix so that few globs are ever tried. */
class GlobEdges {
  private readonly byGlob = new Map<string, TrieNode>();
  private readonly byEnds = new Map<string, GlobEdge[]>();
  private readonly endLengths: (readonly [number, number])[] = [];

  add(glob: Glob): TrieNode {
    const identity = glob.join();
    const known = this.byGlob.get(identity);
    if (known) return known;
    const node = new TrieNode(false);
    this.byGlob.set(identity, node);
    const isWild = (point: number): boolean => point < 0;
    const start = String.fromCodePoint(...glob.slice(0, glob.findIndex(isWild)));
    const end = String.fromCodePoint(...glob.slice(glob.findLastIndex(isWild) + 1));
    if (!this.endLengths.some(([a, b]) => a === start.length && b === end.length)) {
      this.endLengths.push([start.length, end.length]);
    }
    const edges = this.byEnds.get(`${start}/${end}`) ?? [];
    edges.push({ glob, node });
    this.byEnds.set(`${start}/${end}`, edges);
    return node;
  }

  follow(segment: string, into: TrieNode[], step: number): void {
    for (const [start, end] of this.endLengths) {
      if (start + end > segment.length) continue;
      const edges = this.byEnds.get(`${segment.slice(0, start)}/${segment.slice(segment.length - end)}`);
      for (const edge of edges ?? []) {
        if (globMatches(edge.glob, segment)) activate(edge.node, into, step);
      }
    }
  }
}

const NONE: readonly number[] = [];

/** A trie of case-folded patterns. A path is walked once, following all matching branches together, as in an NFA. */
export class PathIndex {
  private readonly root = new TrieNode(false);
  private step = 0;
  private lastPath = '';
  private lastIds = NONE;

  /** Ids must be added in ascending order. */
  add(steps: readonly PatternStep[], id: number): void {
    const node = steps.reduce(childFor, this.root);
    node.ids ??= [];
    node.ids.push(id);
    this.lastPath = '';
  }

  /** The ids, ascending, of all patterns that match the folded path, ignoring regex constraints such as `{id:\d+}`. */
  candidates(path: string): readonly number[] {
    // The last result is cached: consecutive readings of a request often have the same folded path.
    if (path !== this.lastPath) {
      this.lastIds = collectIds(this.walk(path));
      this.lastPath = path;
    }
    return this.lastIds;
  }

  private walk(path: string): TrieNode[] {
    let active: TrieNode[] = [];
    activate(this.root, active, ++this.step);
    for (let start = 1; start <= path.length && active.length > 0; ) {
      const slash = path.indexOf('/', start);
      const end = slash < 0 ? path.length : slash;
      const segment = path.slice(start, end);
      const next: TrieNode[] = [];
      const step = ++this.step;
      for (const node of active) {
        if (node.matchesAnyDepth) activate(node, next, step);
        activate(node.literals?.get(segment), next, step);
        if (end > start) activate(node.nonEmpty, next, step);
        node.globs?.follow(segment, next, step);
      }
      active = next;
      start = end + 1;
    }
    return active;
  }
}

function childFor(parent: TrieNode, step: PatternStep): TrieNode {
  if (!(step instanceof Segment)) {
    parent.deep ??= new TrieNode(true);
    return parent.deep;
  }
  if (step.literal !== undefined) {
    const key = foldCase(step.literal);
    parent.literals ??= new Map();
    const child = parent.literals.get(key) ?? new TrieNode(false);
    parent.literals.set(key, child);
    return child;
  }
  const glob = step.glob(true);
  if (glob.length === 2 && glob[0] === ANY_ONE && glob[1] === ANY_RUN) {
    parent.nonEmpty ??= new TrieNode(false);
    return parent.nonEmpty;
  }
  parent.globs ??= new GlobEdges();
  return parent.globs.add(glob);
}

function activate(first: TrieNode | undefined, into: TrieNode[], step: number): void {
  for (let node = first; node !== undefined && node.activatedAt !== step; node = node.deep) {
    node.activatedAt = step;
    into.push(node);
  }
}

function collectIds(nodes: readonly TrieNode[]): readonly number[] {
  let all = NONE;
  for (const { ids } of nodes) {
    if (ids) all = all === NONE ? ids : merge(all, ids);
  }
  return all;
}

function merge(left: readonly number[], right: readonly number[]): number[] {
  const merged: number[] = [];
  let l = 0;
  let r = 0;
  while (l < left.length || r < right.length) {
    const fromLeft = r === right.length || (l < left.length && (left[l] as number) <= (right[r] as number));
    merged.push((fromLeft ? left[l++] : right[r++]) as number);
  }
  return merged;
}
