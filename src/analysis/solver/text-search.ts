import { MAX_CODE_POINT, mostReadable } from './char-set.js';
import type { Dfa, DfaState } from './dfa.js';
import { type Atom, type Dimension, FALSE, type Formula, type Logic } from './logic.js';

/** The search state after reading a text: the part of the formula that is still open, and the state of each of its automata. */
interface Position {
  readonly text: string;
  readonly formula: Formula;
  readonly states: ReadonlyMap<Atom, DfaState>;
}

/**
 * Walks the product of the automata of one dimension, the most readable texts first, and gives for each state what is left
 * of the formula. An atom whose answer is settled leaves the product, and a branch ends as soon as the formula is false.
 */
export function* searchTexts(formula: Formula, dimension: Dimension, logic: Logic): Generator<[string, Formula]> {
  const atoms = formula.atoms().filter((atom) => atom.dimension === dimension);
  const states = new Map(atoms.map((atom) => [atom, (atom.automaton as () => Dfa)().start]));
  const byCost: Position[][] = [[{ text: '', formula, states }]];
  const seen = new Set<string>();
  for (let cost = 0; cost < byCost.length; cost++) {
    for (const position of byCost[cost] ?? []) {
      const key = `${position.formula.id} ${Array.from(position.states.values(), ({ id }) => id)}`;
      if (seen.has(key)) continue;
      seen.add(key);
      yield [position.text, logic.assume(position.formula, (atom) => position.states.get(atom)?.accepting)];
      for (const point of nextCharacters(position)) {
        const next = advance(position, point, logic);
        if (next === undefined) continue;
        const bucket = byCost[cost + costOf(point)] ?? [];
        bucket.push(next);
        byCost[cost + costOf(point)] = bucket;
      }
    }
    byCost[cost] = [];
  }
}

function advance({ text, formula, states }: Position, point: number, logic: Logic): Position | undefined {
  logic.budget.spend(states.size + 2);
  const moved = new Map<Atom, DfaState>();
  let settles = false;
  for (const [atom, state] of states) {
    const next = state.next(point);
    moved.set(atom, next);
    settles ||= next.decided !== undefined;
  }
  const longer = text + String.fromCodePoint(point);
  if (!settles) return { text: longer, formula, states: moved };
  const rest = logic.assume(formula, (atom) => moved.get(atom)?.decided);
  if (rest === FALSE) return undefined;
  const open = rest.atoms().filter((atom) => moved.has(atom));
  return { text: longer, formula: rest, states: new Map(open.map((atom) => [atom, moved.get(atom) as DfaState])) };
}

/** One character for each class that the automata can tell apart. */
function nextCharacters({ formula, states }: Position): readonly number[] {
  if (states.size === 0) return [];
  // An atom that must hold, in the middle of a literal, allows only a few characters.
  for (const { atom } of formula.op === 'and' ? formula.parts : [formula]) {
    const few = atom && states.get(atom)?.few;
    if (few) return few;
  }
  const cuts = new Set([0, MAX_CODE_POINT + 1]);
  for (const state of states.values()) {
    for (const cut of state.cuts) cuts.add(cut);
  }
  const sorted = [...cuts].sort((a, b) => a - b);
  return sorted.slice(1).map((end, index) => mostReadable([[sorted[index] as number, end - 1]]));
}

function costOf(point: number): number {
  if (point >= 0x61 && point <= 0x7a) return 2;
  if (point >= 0x2d && point <= 0x39) return 3;
  if (point >= 0x41 && point <= 0x5a) return 4;
  return point > 0x20 && point < 0x7f && point !== 0x25 ? 8 : 16;
}
