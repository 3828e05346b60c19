import { SAFE_METHODS } from '../../pipeline/cross-origin/csrf.js';
import { listOf } from '../describe.js';
import type { RuleEntry } from '../model/chain-model.js';
import type { RequestSpace } from '../model/request-space.js';
import { type Formula, valueIn, type Witness } from '../solver/logic.js';
import type { Change } from './change.js';

const COMMON_UNSAFE_METHODS = ['POST', 'PUT', 'PATCH', 'DELETE'];

/** One question about a difference between two policies. */
export interface Question {
  /** The entries that every request of the difference matches. */
  readonly entries: readonly RuleEntry[];
  /** Finds a request with this difference that also satisfies `more`. */
  find(more: readonly Formula[]): Witness | undefined;
  /** Replays a request, and says what has changed for it. */
  confirm(witness: Witness): Change;
}

/**
 * Names the unsafe methods for which a change holds too, since one example shows only one method. An example such as
 * HEAD, which looks harmless, is replaced by one of them.
 */
export function withUnsafeMethods(space: RequestSpace, question: Question, witness: Witness, change: Change): Change {
  const shown = change.example.method;
  const others = space.logic.budget.ask(
    () => changesByMethod(space, question, witness, change),
    () => undefined,
  );
  if (others === undefined) return { ...change, message: `${change.message} The same may hold for other methods.` };
  const example = (shown !== 'GET' && SAFE_METHODS.has(shown) && others[0]) || change;
  const methods = [...others, change].filter((one) => one !== example).map((one) => one.example.method);
  if (methods.length === 0) return change;
  return { ...example, message: `${example.message} The same holds for ${listOf(methods, Infinity)}.` };
}

/** The same change for each other unsafe method that has it. */
function changesByMethod({ requests }: RequestSpace, question: Question, witness: Witness, change: Change): Change[] {
  const lists = question.entries.flatMap(({ clause }) => (clause.methods ? [clause.methods] : []));
  const candidates = [...new Set([...COMMON_UNSAFE_METHODS, ...lists.flat()])].filter(
    (method) =>
      method !== change.example.method && !SAFE_METHODS.has(method) && lists.every((list) => list.includes(method)),
  );
  const rulesOf = ({ before, after }: Change): string => JSON.stringify([before, after]);
  const found = new Map<string, Change>();
  // The same request with another method usually has the same result, which saves a search.
  for (const method of candidates) {
    const other = question.confirm(new Map(witness).set(requests.method, method));
    if (rulesOf(other) === rulesOf(change)) found.set(method, other);
  }
  for (;;) {
    const left = candidates.filter((method) => !found.has(method));
    const other = left.length > 0 ? question.find([requests.methodIs(left)]) : undefined;
    if (other === undefined) break;
    found.set(valueIn(other, requests.method) as string, question.confirm(other));
  }
  return candidates.flatMap((method) => found.get(method) ?? []).filter(({ kind }) => kind === change.kind);
}
