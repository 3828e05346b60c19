import { ParseError } from '../../util/parse-error.js';
import type { Place, SpringProject, Unread } from '../model.js';

const MAX_TOKENS = 1000;

/** Whether an expression such as `prod & !(eu | us)` holds, as in Spring's `Profiles.of`. Throws a `ParseError`. */
export function matchesProfiles(expression: string, profiles: readonly string[]): boolean {
  const tokens = expression
    .split(/([()&|!])/)
    .map((token) => token.trim())
    .filter((token) => token !== '');
  let position = 0;

  function refuse(): never {
    throw new ParseError(
      `The profile expression "${expression}" is malformed.`,
      'Join names with & or |, and use parentheses to mix the two.',
    );
  }

  function operand(): boolean {
    const token = tokens[position++];
    if (token === undefined || '&|)'.includes(token)) refuse();
    if (token === '!') return !operand();
    if (token !== '(') return profiles.includes(token);
    const holds = sequence();
    if (tokens[position++] !== ')') refuse();
    return holds;
  }

  function sequence(): boolean {
    const operands = [operand()];
    const operator = tokens[position];
    while ((operator === '&' || operator === '|') && tokens[position] === operator) {
      position++;
      operands.push(operand());
    }
    return operator === '&' ? !operands.includes(false) : operands.includes(true);
  }

  if (tokens.length > MAX_TOKENS) refuse();
  const holds = sequence();
  return position === tokens.length ? holds : refuse();
}

/** Whether any of the expressions holds for the application. */
export function acceptsProfiles(
  expressions: readonly string[],
  place: Place,
  { profiles, unknownProfiles }: SpringProject,
): boolean | Unread {
  try {
    const holds = expressions.some((expression) => matchesProfiles(expression, profiles));
    const what = `whether the profile ${expressions.join(', ')} is active`;
    return unknownProfiles ? { place, what, flag: unknownProfiles.flag } : holds;
  } catch (error) {
    if (error instanceof ParseError) return { place, what: `the profile expression ${expressions.join(', ')}` };
    throw error;
  }
}
