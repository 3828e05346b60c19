import { SLASH_IN_SEGMENT } from '../../match/characters.js';
import type { Budget } from './budget.js';
import { contains, MAX_CODE_POINT, SLASH } from './char-set.js';
import { ACCEPT, closure, type NfaState } from './nfa.js';

export interface DfaOptions {
  /** Match the text without its trailing slash. */
  readonly dropsSlash?: boolean;
  /** Also accept a text that a slash would complete. */
  readonly addsSlash?: boolean;
}

const FEW = 6;
// No text that is asked about holds a line break, which `.` leaves out.
const LOWEST_CHARACTER = SLASH_IN_SEGMENT.charCodeAt(0);

/** A deterministic automaton whose states are made as a search comes to them. */
export class Dfa {
  readonly start: DfaState;
  private readonly states = new Map<string, DfaState>();
  private readonly options: DfaOptions;
  private readonly budget: Budget;

  constructor(first: NfaState, budget: Budget, options: DfaOptions = {}) {
    this.options = options;
    this.budget = budget;
    const nodes = [...closure([first])];
    // The start state is not shared with equal states, because the root path keeps its slash.
    this.start = new DfaState(this, -1, nodes, this.ends(nodes), undefined);
  }

  accepts(text: string): boolean {
    let state = this.start;
    for (const character of text) state = state.next(character.codePointAt(0) as number);
    return state.accepting;
  }

  follow(from: DfaState, point: number): DfaState {
    const nodes = this.step(from.nodes, point);
    const ends = this.ends(nodes);
    const accepting = this.options.dropsSlash && point === SLASH && from !== this.start ? this.ends(from.nodes) : ends;
    let decided = nodes.length === 0 && !accepting ? false : undefined;
    if (accepting && ends && nodes.some(takesEverything)) decided = true;
    const key = `${decided ?? `${accepting} ${nodes.map(({ id }) => id).sort()}`}`;
    const state = this.states.get(key) ?? new DfaState(this, this.states.size, nodes, accepting, decided);
    this.states.set(key, state);
    return state;
  }

  private step(nodes: readonly NfaState[], point: number): NfaState[] {
    const targets = nodes.flatMap(({ edges }) => edges.filter(([set]) => contains(set, point)).map(([, to]) => to));
    const reached = closure(targets);
    this.budget.spend(nodes.length + reached.size + 4);
    return [...reached].filter((node) => node === ACCEPT || node.edges.length > 0);
  }

  private ends(nodes: readonly NfaState[]): boolean {
    return nodes.includes(ACCEPT) || (this.options.addsSlash === true && this.step(nodes, SLASH).includes(ACCEPT));
  }
}

function takesEverything(node: NfaState): boolean {
  return node.edges.some(([set, to]) => {
    if (!set.some(([from, end]) => from <= LOWEST_CHARACTER && end === MAX_CODE_POINT)) return false;
    const after = closure([to]);
    return after.has(node) && after.has(ACCEPT);
  });
}

export class DfaState {
  readonly id: number;
  readonly nodes: readonly NfaState[];
  readonly accepting: boolean;
  /** The answer, once no further text can change it. */
  readonly decided: boolean | undefined;
  /** The code points at which the next state may change. */
  readonly cuts: readonly number[];
  /** The characters that do not lead to rejection, if there are only a few. */
  readonly few: readonly number[] | undefined;
  private readonly dfa: Dfa;
  private readonly targets = new Map<number, DfaState>();

  constructor(dfa: Dfa, id: number, nodes: readonly NfaState[], accepting: boolean, decided: boolean | undefined) {
    this.dfa = dfa;
    this.id = id;
    this.nodes = nodes;
    this.accepting = accepting;
    this.decided = decided;
    const ranges = [[SLASH, SLASH] as const, ...nodes.flatMap(({ edges }) => edges.flatMap(([set]) => set))];
    this.cuts = [...new Set(ranges.flatMap(([from, to]) => [from, to + 1]))];
    const isFew = ranges.length <= FEW && ranges.every(([from, to]) => from === to);
    this.few = isFew ? ranges.map(([point]) => point) : undefined;
  }

  next(point: number): DfaState {
    if (this.decided !== undefined) return this;
    let target = this.targets.get(point);
    if (target === undefined) {
      target = this.dfa.follow(this, point);
      this.targets.set(point, target);
    }
    return target;
  }
}
