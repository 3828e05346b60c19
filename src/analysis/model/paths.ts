import { percentEncode, SLASH_IN_SEGMENT } from '../../match/characters.js';
import { inspectPath, ODDITIES, type Oddity } from '../../match/firewall.js';
import { codePoints } from '../../match/glob.js';
import type { PathPattern, PathRegex, PatternStep } from '../../match/path-pattern.js';
import { MatcherSensitivity, type PathSettings, type Reading, readingsOf } from '../../match/readings.js';
import { Segment } from '../../match/segment.js';
import { cached, once } from '../../util/memoize.js';
import { ANY, chars, complement } from '../solver/char-set.js';
import { Dfa } from '../solver/dfa.js';
import { type Dimension, type Formula, type Logic, TRUE, type Value } from '../solver/logic.js';
import { ACCEPT, anyNumber, either, globNode, type NfaState, node, one, shortestText } from '../solver/nfa.js';
import { regexNode } from '../solver/regex-nfa.js';
import { automatonAtom, RANK, textDimension } from './dimensions.js';

/** How a router treats case and a trailing slash. All the modes of a policy read one decoded path. */
export interface PathMode {
  readonly ignoreCase: boolean;
  readonly ignoreSlash: boolean;
  readonly index: number;
}

const SENSITIVE_TO_ALL = Object.assign(new MatcherSensitivity(), { case: true, slash: true });

function readings(path: string, settings: PathSettings = {}): Reading[] {
  return readingsOf([{ path, changes: [], keepsEscapes: false }], settings, SENSITIVE_TO_ALL);
}

const MODES: readonly PathMode[] = readings('/').map(({ ignoreCase, ignoreSlash }, index) => ({
  ignoreCase,
  ignoreSlash,
  index,
}));

export const AS_SPELLED = MODES[0] as PathMode;

export function modeOf({ ignoreCase, ignoreSlash }: Reading): PathMode {
  return MODES.find((mode) => mode.ignoreCase === ignoreCase && mode.ignoreSlash === ignoreSlash) as PathMode;
}

export function modesOf(settings: PathSettings): PathMode[] {
  return readings('/', settings).map(modeOf);
}

const SEPARATOR = chars('/');
const IN_SEGMENT = complement(SEPARATOR);

/**
 * Sets of decoded paths. A path here may hold an escape of punctuation, such as `%2D`: that is the reading in which the
 * escape stays, and a request passes only if each of its readings would pass alone.
 */
export class Paths {
  readonly dimension: Dimension;
  private readonly logic: Logic;
  private readonly keys = new Map<PathPattern, string>();
  private lastPath: Value;
  private lastReadings: readonly Reading[] = [];

  /** `allowed` are the oddities that some policy allows somewhere. */
  constructor(logic: Logic, allowed: ReadonlySet<Oddity>) {
    this.logic = logic;
    const rest = anyNumber(ANY, ACCEPT);
    const end = chars(`/;${SLASH_IN_SEGMENT}`);
    const afterDots = either(ACCEPT, one(end, rest));
    const dotSegment = one(
      chars(`/${SLASH_IN_SEGMENT}`),
      one(chars('.'), either(afterDots, one(chars('.'), afterDots))),
    );
    const refusedCharacter = one([...chars('\u0000-\u001e\\\u007f-\u009f'), [0xd800, 0xdfff]], rest);
    const refusedOddities = ODDITIES.filter((oddity) => !allowed.has(oddity)).map((oddity) => oddityNode(oddity, rest));
    const impossible = either(
      ACCEPT,
      one(IN_SEGMENT, rest),
      anyNumber(ANY, either(dotSegment, refusedCharacter, ...refusedOddities)),
    );
    this.dimension = textDimension(logic, 'path', RANK.path, '/a', impossible);
  }

  reading(path: Value, mode: PathMode): Reading {
    if (path !== this.lastPath) [this.lastPath, this.lastReadings] = [path, readings(path ?? '/')];
    return this.lastReadings[mode.index] as Reading;
  }

  has(oddity: Oddity): Formula {
    const make = (): NfaState => anyNumber(ANY, oddityNode(oddity, anyNumber(ANY, ACCEPT)));
    return this.logic.atom(oddity, () => automatonAtom(this.dimension, make(), this.logic));
  }

  pattern(pattern: PathPattern, mode: PathMode): Formula {
    const steps = mode.ignoreSlash ? pattern.stepsWithoutTrailingSlash : pattern.steps;
    if (!steps.some((step) => step instanceof Segment)) return TRUE;
    const key = cached(this.keys, pattern, () => pattern.steps.map(stepKey).join('/'));
    const spelling = steps === pattern.steps ? key : key.slice(0, -1);
    return this.logic.atom(`path ${mode.index} ${spelling}`, () => {
      const first = once(() => this.stepsNode(steps, mode));
      const isConstrained = steps.some((step) => step instanceof Segment && step.constrained);
      return {
        dimension: this.dimension,
        samples: once(() =>
          isConstrained ? shortestText(first()) : [samplePath(pattern, 'a'), samplePath(pattern, 'x1')],
        ),
        holds: (path) => pattern.matches(this.reading(path, mode)),
        automaton: once(() => new Dfa(first(), this.logic.budget, { dropsSlash: mode.ignoreSlash })),
      };
    });
  }

  regex(matcher: PathRegex, mode: PathMode): Formula {
    const { budget } = this.logic;
    const { ignoreCase, ignoreSlash } = mode;
    const nodeFor = (foldsText: boolean): NfaState =>
      regexNode(matcher.regex, ACCEPT, { ignoreCase, foldsText, excluded: [], mayBeEmpty: true }, budget);
    const first = once(() => (ignoreCase ? either(nodeFor(false), nodeFor(true)) : nodeFor(false)));
    return this.logic.atom(`regex ${mode.index} ${matcher.regex.source}`, () => ({
      dimension: this.dimension,
      samples: once(() => shortestText(first())),
      holds: (path) => matcher.matches(this.reading(path, mode)),
      automaton: once(
        () => new Dfa(first(), budget, { dropsSlash: ignoreSlash, addsSlash: ignoreSlash && matcher.hasTrailingSlash }),
      ),
    }));
  }

  private stepsNode(steps: readonly PatternStep[], { ignoreCase }: PathMode): NfaState {
    return steps.reduceRight((next, step) => {
      if (!(step instanceof Segment)) return either(next, one(SEPARATOR, anyNumber(ANY, next)));
      const options = { ignoreCase, foldsText: ignoreCase, excluded: SEPARATOR, mayBeEmpty: false };
      const segment = step.constrained
        ? regexNode(step.regex, next, options, this.logic.budget)
        : globNode(step.glob(ignoreCase), next, IN_SEGMENT, ignoreCase);
      return one(SEPARATOR, segment);
    }, ACCEPT);
  }
}

/** The same for patterns that differ only in how they are spelled or name their captures. */
function stepKey(step: PatternStep): string {
  if (!(step instanceof Segment)) return '\u0001';
  return step.literal ?? `\u0002${step.constrained ? step.regex.source : step.glob(false)}`;
}

/** A readable path that the pattern matches. A constrained capture may not match its filler. */
export function samplePath({ steps }: PathPattern, filler = 'a'): string {
  const segment = (step: PatternStep): string =>
    step instanceof Segment
      ? step.tokens
          .map((token) => (token.kind === 'text' ? token.text : token.kind === 'one' ? filler[0] : filler))
          .join('')
      : filler;
  return `/${steps.map(segment).join('/')}`;
}

/** Whether the firewall passes this escape, and adds a reading in which it stays. */
function staysEscaped(hex: string): boolean {
  const inspection = inspectPath(`/a%${hex}`, () => false);
  return 'spellings' in inspection && inspection.spellings.length > 1;
}

const HEX = '0123456789abcdef';

function oddityNode(oddity: Oddity, next: NfaState): NfaState {
  const text = (spelled: string): NfaState => globNode(codePoints(spelled), next);
  if (oddity === 'semicolon') return text(';');
  if (oddity === 'emptySegment') return text('//');
  if (oddity === 'encodedSlash') return text(SLASH_IN_SEGMENT);
  const inBothCases = (digits: string) => chars(digits + digits.toUpperCase());
  const second = (first: string): NfaState =>
    one(inBothCases([...HEX].filter((digit) => !staysEscaped(first + digit)).join('')), next);
  return one(chars('%'), node([...HEX].map((first) => [inBothCases(first), second(first)])));
}

/** The target to send so that one of its readings is this path. */
export function toTarget(path: string): string {
  return path.replace(/%([0-9a-f]{2})|[%?#]|[^!-~]/giu, (found, hex: string | undefined) => {
    if (hex !== undefined) return staysEscaped(hex) ? found : `%25${hex}`;
    return found === SLASH_IN_SEGMENT ? '%2F' : percentEncode(found);
  });
}
