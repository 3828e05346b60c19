import { SLASH_IN_SEGMENT } from './characters.js';
import { parsePattern, type SegmentSyntax } from './pattern-syntax.js';
import type { Reading } from './readings.js';
import { Regex } from './regex.js';
import { Segment } from './segment.js';

/** The values that a pattern captured, by name. */
export type Params = Readonly<Record<string, string>>;

/** One element of a pattern: a single segment, or (`deep`) any number of segments, as `**` and `{*name}` match. */
export type PatternStep = Segment | { readonly deep: true; readonly name: string | undefined };

export const NO_PARAMS: Params = Object.freeze(Object.create(null));

// Patterns that share a segment's syntax share its step too, with the globs and regex that it compiles.
const sharedSteps = new WeakMap<SegmentSyntax, PatternStep>();

function stepOf(segment: SegmentSyntax): PatternStep {
  let step = sharedSteps.get(segment);
  if (step === undefined) {
    step = segment.kind === 'deep' ? { deep: true, name: segment.name } : new Segment(segment.tokens);
    sharedSteps.set(segment, step);
  }
  return step;
}

/** A parsed path pattern, such as `/users/{id}/**`. */
export class PathPattern {
  readonly source: string;
  readonly steps: readonly PatternStep[];
  /** The same array as `steps` if the pattern has no trailing slash. */
  readonly stepsWithoutTrailingSlash: readonly PatternStep[];
  /** Whether folding case can change what the pattern matches. */
  readonly dependsOnCase: boolean;
  /** Whether the pattern ends in a slash, not counting the root `/`. */
  readonly hasTrailingSlash: boolean;

  constructor(source: string) {
    this.source = source;
    this.steps = parsePattern(source).map(stepOf);
    const last = this.steps.at(-1);
    this.hasTrailingSlash = this.steps.length > 1 && last instanceof Segment && last.literal === '';
    this.stepsWithoutTrailingSlash = this.hasTrailingSlash ? this.steps.slice(0, -1) : this.steps;
    this.dependsOnCase = this.steps.some((step) => step instanceof Segment && step.dependsOnCase);
  }

  /** The names of the pattern's captures. */
  get names(): string[] {
    return parsePattern(this.source).flatMap((segment) =>
      segment.kind === 'deep'
        ? (segment.name ?? [])
        : segment.tokens.flatMap((token) => (token.kind === 'capture' ? token.name : [])),
    );
  }

  matches(reading: Reading): boolean {
    return this.align(reading) !== undefined;
  }

  params(reading: Reading): Params {
    const starts = this.align(reading);
    if (!starts) return NO_PARAMS;
    const segments = reading.path.slice(1).split('/');
    const params: Record<string, string> = Object.create(null);
    this.stepsFor(reading).forEach((step, index) => {
      const text = segments.slice(starts[index], starts[index + 1]).join('/');
      if (step instanceof Segment) {
        for (const [name, value] of step.captures(text, reading.ignoreCase)) params[name] = paramValue(value, reading);
      } else if (step.name !== undefined) {
        params[step.name] = paramValue(text, reading);
      }
    });
    return Object.freeze(params);
  }

  private stepsFor(reading: Reading): readonly PatternStep[] {
    return reading.ignoreSlash ? this.stepsWithoutTrailingSlash : this.steps;
  }

  /**
   * The index of the path segment at which each step starts, or undefined if the path does not match. Backtracks only
   * to the latest `**`, so the cost is never exponential.
   */
  private align(reading: Reading): number[] | undefined {
    const steps = this.stepsFor(reading);
    const segments = (reading.ignoreCase ? reading.folded : reading.path).slice(1).split('/');
    const starts: number[] = [];
    let stepIndex = 0;
    let segmentIndex = 0;
    let deep = -1;
    let deepEnd = 0;
    while (segmentIndex < segments.length) {
      const step = steps[stepIndex];
      starts[stepIndex] = segmentIndex;
      if (step !== undefined && !(step instanceof Segment)) {
        deep = stepIndex++;
        deepEnd = segmentIndex;
      } else if (step?.matches(segments[segmentIndex] as string, reading.ignoreCase)) {
        stepIndex++;
        segmentIndex++;
      } else if (deep >= 0) {
        stepIndex = deep + 1;
        segmentIndex = ++deepEnd;
      } else {
        return undefined;
      }
    }
    for (; stepIndex < steps.length; stepIndex++) {
      if (steps[stepIndex] instanceof Segment) return undefined;
      starts[stepIndex] = segmentIndex;
    }
    starts[steps.length] = segmentIndex;
    return starts;
  }
}

/** Routers decode a parameter even when they matched it escaped. */
function paramValue(text: string, reading: Reading): string {
  const decoded = reading.keepsEscapes ? text.replace(/%[2-7][0-9a-f]/gi, decodeURIComponent) : text;
  return decoded.replaceAll(SLASH_IN_SEGMENT, '/');
}

/** A regex over the whole decoded path. */
export class PathRegex {
  readonly regex: Regex;
  /** Whether the regex ends in a slash. A reading that ignores trailing slashes then matches without it too. */
  readonly hasTrailingSlash: boolean;
  /** A pattern that matches at least every path that the regex does, under which the regex is indexed. */
  readonly enclosingPattern: PathPattern;

  constructor(source: string) {
    this.regex = new Regex(source);
    this.hasTrailingSlash = /\/($|[$)|])/.test(source);
    const hasOuterAlternatives = source.replace(/\([\w|?:.-]*\)/g, '').includes('|');
    const prefix = hasOuterAlternatives ? '' : /^\^?((?:\/[\w-]+)*)\/(?![*?{]|\\Q|\(\?[a-zU-]*\))/.exec(source)?.[1];
    this.enclosingPattern = new PathPattern(`${prefix ?? ''}/**`);
  }

  matches({ path, folded, ignoreCase, ignoreSlash }: Reading): boolean {
    const matches = (text: string): boolean =>
      this.regex.matches(text, ignoreCase) ||
      (ignoreSlash && this.hasTrailingSlash && this.regex.matches(`${text}/`, ignoreCase));
    return matches(path) || (ignoreCase && folded !== path && matches(folded));
  }
}
