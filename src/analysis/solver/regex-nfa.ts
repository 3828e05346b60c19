import { foldCase } from '../../match/fold-case.js';
import type { Regex } from '../../match/regex.js';
import type { Budget } from './budget.js';
import { type CharSet, caseVariants, chars, complement, contains, INTO_ASCII, without } from './char-set.js';
import { type NfaState, node } from './nfa.js';

// The automaton is read from the program that re2js runs, so the two cannot differ in how they parse a regex.
// That program is not a public interface: re2js is pinned, and a property test compares the two.

interface Instruction {
  readonly op: number;
  readonly out: number;
  readonly arg: number;
  readonly runes: ArrayLike<number>;
}

const OP = { alt: 1, altMatch: 2, capture: 3, emptyWidth: 4, match: 6, nop: 7, firstRune: 8, lastRune: 11 } as const;
const FLAG = { begin: 1 | 4, end: 2 | 8, boundary: 16, noBoundary: 32, foldCase: 1 } as const;
const WORD = chars('0-9A-Z_a-z');
const TURKISH_I = chars('İı');

/** The kind of character next to a position, which is all that `^`, `$` and `\b` look at. */
type Side = 'edge' | 'word' | 'other';

export interface RegexOptions {
  readonly ignoreCase: boolean;
  /** Whether the gate folds the text before it runs the regex. */
  readonly foldsText: boolean;
  /** Characters that the text cannot hold. */
  readonly excluded: CharSet;
  readonly mayBeEmpty: boolean;
}

export function regexNode(regex: Regex, next: NfaState, options: RegexOptions, budget: Budget): NfaState {
  const { inst: program, start }: { inst: Instruction[]; start: number } = regex.program(options.ignoreCase).re2().prog;
  const seesWords = program.some(({ op, arg }) => op === OP.emptyWidth && arg & (FLAG.boundary | FLAG.noBoundary));
  const word = options.foldsText ? asFolded(WORD) : WORD;
  const sides: (readonly [Side, CharSet])[] = seesWords
    ? [
        ['word', complement(word)],
        ['other', word],
      ]
    : [['other', []]];

  const states = new Map<string, { readonly at: number; readonly before: Side; readonly made: NfaState }>();
  const stateFor = (at: number, before: Side): NfaState => {
    const state = states.get(`${at} ${before}`) ?? { at, before, made: node() };
    states.set(`${at} ${before}`, state);
    return state.made;
  };
  const first = stateFor(start, 'edge');
  for (const { at, before, made } of states.values()) {
    const canEnd = ready(program, at, before, 'edge', budget).some(({ op }) => op === OP.match);
    if (canEnd && (options.mayBeEmpty || before !== 'edge')) made.skips.push(next);
    for (const [side, others] of sides) {
      for (const instruction of ready(program, at, before, side, budget)) {
        if (instruction.op < OP.firstRune || instruction.op > OP.lastRune) continue;
        const runes = runesOf(instruction);
        const set = without(options.foldsText ? asFolded(runes) : runes, [...others, ...options.excluded]);
        budget.spend(set.length);
        made.edges.push([set, stateFor(instruction.out, side)]);
      }
    }
  }
  return first;
}

/** The instructions that are reached without reading a character. */
function ready(
  program: readonly Instruction[],
  from: number,
  before: Side,
  after: Side,
  budget: Budget,
): Instruction[] {
  const holding =
    (before === 'edge' ? FLAG.begin : 0) |
    (after === 'edge' ? FLAG.end : 0) |
    ((before === 'word') === (after === 'word') ? FLAG.noBoundary : FLAG.boundary);
  const reached = new Set([from]);
  for (const at of reached) {
    const { op, out, arg } = program[at] as Instruction;
    if (op === OP.alt || op === OP.altMatch) reached.add(out).add(arg);
    else if (op === OP.capture || op === OP.nop || (op === OP.emptyWidth && (arg & ~holding) === 0)) reached.add(out);
  }
  budget.spend(reached.size);
  return Array.from(reached, (at) => program[at] as Instruction);
}

function runesOf({ runes, arg }: Instruction): CharSet {
  if (runes.length !== 1)
    return Array.from({ length: runes.length >> 1 }, (_, n) => [runes[2 * n] as number, runes[2 * n + 1] as number]);
  const only = runes[0] as number;
  // RE2 folds as `foldCase` does, but for the Turkish i's.
  return arg & FLAG.foldCase && !contains(TURKISH_I, only) ? without(caseVariants(only), TURKISH_I) : [[only, only]];
}

/** The characters that are in a caseless set once they are folded. Only the few that fold into ASCII can differ. */
function asFolded(set: CharSet): CharSet {
  const changed = INTO_ASCII.filter(
    (letter) => contains(set, foldCase(letter).charCodeAt(0)) !== contains(set, letter.charCodeAt(0)),
  );
  const [removed, added] = [true, false].map((isIn) =>
    chars(changed.filter((letter) => contains(set, letter.charCodeAt(0)) === isIn).join('')),
  );
  return [...without(set, removed ?? []), ...(added ?? [])];
}
