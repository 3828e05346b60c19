import { foldCase } from './fold-case.js';
import { ANY_ONE, ANY_RUN, codePoints, type Glob, globMatches } from './glob.js';
import type { Token } from './pattern-syntax.js';
import { quoteRegex, Regex } from './regex.js';

/** The part of a pattern that matches exactly one segment. */
export class Segment {
  readonly tokens: readonly Token[];
  /** Set when the segment has no wildcard. */
  readonly literal: string | undefined;
  /** Whether a capture has a regex constraint, as in `{id:[0-9]+}`. */
  readonly constrained: boolean;
  private exactGlob: Glob | undefined;
  private foldedGlob: Glob | undefined;
  private compiled: Regex | undefined;

  constructor(tokens: readonly Token[]) {
    this.tokens = tokens;
    const [first] = tokens;
    if (first === undefined) this.literal = '';
    else if (first.kind === 'text' && tokens.length === 1) this.literal = first.text;
    this.constrained = tokens.some((token) => token.kind === 'capture' && token.constraint !== undefined);
    // Compiled at once, because constraints that are valid alone may be invalid together.
    if (this.constrained) this.compiled = this.regex;
  }

  /** Whether folding case can change what the segment matches. */
  get dependsOnCase(): boolean {
    return (
      this.constrained || this.tokens.some((token) => token.kind === 'text' && token.text !== foldCase(token.text))
    );
  }

  /** The segment as a glob. Constraints are left out, so the glob of a constrained segment matches more. */
  glob(ignoreCase: boolean): Glob {
    if (ignoreCase) {
      this.foldedGlob ??= toGlob(this.tokens, foldCase);
      return this.foldedGlob;
    }
    this.exactGlob ??= toGlob(this.tokens, (text) => text);
    return this.exactGlob;
  }

  get regex(): Regex {
    this.compiled ??= new Regex(this.tokens.map(toRegex).join(''));
    return this.compiled;
  }

  /** With `ignoreCase`, the text must be folded already. */
  matches(text: string, ignoreCase: boolean): boolean {
    if (this.constrained) return text !== '' && this.regex.matches(text, ignoreCase);
    if (this.literal !== undefined && !ignoreCase) return text === this.literal;
    return globMatches(this.glob(ignoreCase), text);
  }

  /** The captures of a text that matches, in the letter case in which it was sent. */
  captures(text: string, ignoreCase: boolean): [string, string][] {
    const [first] = this.tokens;
    if (first?.kind === 'capture' && this.tokens.length === 1) return [[first.name, text]];
    if (!this.tokens.some((token) => token.kind === 'capture')) return [];
    const found = this.regex.program(ignoreCase).matcher(ignoreCase ? foldCase(text) : text);
    if (!found.matches()) return [];
    return this.tokens.flatMap((token, index): [string, string][] =>
      token.kind === 'capture'
        ? [[token.name, text.slice(found.start(groupName(index)), found.end(groupName(index)))]]
        : [],
    );
  }
}

function toGlob(tokens: readonly Token[], spell: (text: string) => string): Glob {
  return tokens.flatMap((token) => {
    if (token.kind === 'text') return codePoints(spell(token.text));
    if (token.kind === 'one') return [ANY_ONE];
    return token.kind === 'capture' && token.constraint === undefined ? [ANY_ONE, ANY_RUN] : [ANY_RUN];
  });
}

function toRegex(token: Token, index: number): string {
  switch (token.kind) {
    case 'text':
      return quoteRegex(token.text);
    case 'one':
      return '.';
    case 'run':
      return '.*';
    case 'capture':
      return `(?P<${groupName(index)}>${token.constraint ?? '.+'})`;
  }
}

function groupName(index: number): string {
  return `token_${index}`;
}
