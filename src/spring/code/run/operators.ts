import type { Unread } from '../../model.js';
import { areEqual, LibraryName, List, StringArray, textOf, Unknown, unreadOf, type Value } from './values.js';

const ON_NUMBERS: Readonly<Record<string, (a: number, b: number) => Value>> = {
  '+': (a, b) => (a + b) | 0,
  '-': (a, b) => (a - b) | 0,
  '*': Math.imul,
  '<': (a, b) => a < b,
  '<=': (a, b) => a <= b,
  '>': (a, b) => a > b,
  '>=': (a, b) => a >= b,
};

/** For the operators that always evaluate both sides. `unread` describes the whole expression. */
export function applyOperator(operator: string, left: Value, right: Value, unread: Unread): Value {
  if (/^[=!]==?$/.test(operator)) {
    const isEqual = areEqual(left, right);
    if (isEqual !== undefined) return isEqual === operator.startsWith('=');
  }
  if (operator === 'instanceof' && (typeof left === 'string' || left instanceof StringArray))
    return right === (typeof left === 'string' ? 'String' : 'String[]');
  if (typeof left === 'number' && typeof right === 'number')
    return ON_NUMBERS[operator]?.(left, right) ?? new Unknown(unread);
  if (operator === '+' && left instanceof List)
    return new List([...left.items, ...(right instanceof List ? right.items : [right])], left.isGrowable);
  const texts = [textOf(left), textOf(right)];
  if (operator === '+' && !texts.includes(undefined)) return texts.join('');
  const cause = [left, right].find((side) => side instanceof Unknown || (side instanceof LibraryName && !textOf(side)));
  return new Unknown(cause ? unreadOf(cause, { name: operator, place: unread.place }) : unread);
}
