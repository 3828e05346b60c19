import type { Caller, Explanation } from '../../decision/explain.js';
import type { Example } from '../../policy/findings.js';
import { type Replay, replay, withoutSecrets } from '../model/examples.js';
import type { Model } from '../model/model.js';
import type { Witness } from '../solver/logic.js';

export type Result = Pick<Explanation, 'outcome' | 'status' | 'code' | 'chain' | 'rule' | 'source'>;

export interface Change {
  readonly kind: 'widened' | 'narrowed' | 'changed' | 'undecided';
  readonly message: string;
  /** `as` is left out for the anonymous. */
  readonly example: Example & { readonly as?: Caller };
  readonly before: Result;
  readonly after: Result;
}

export interface Versions {
  readonly older: Model;
  readonly newer: Model;
}

/** Replays one request under both policies. */
export function replayBoth({ older, newer }: Versions, witness: Witness): { before: Replay; after: Replay } {
  const { sent } = replay(newer, witness, replay(older, witness).sent);
  const after = replay(newer, witness, sent);
  return { before: replay(older, witness, sent), after: { ...after, example: withoutSecrets(older, after.example) } };
}

export function toChange(
  kind: Change['kind'],
  message: string,
  { before, after }: { before: Replay; after: Replay },
): Change {
  const as = after.as ?? before.as;
  const resultOf = ({ result: { outcome, status, code, chain, rule, source } }: Replay): Result => ({
    outcome,
    status,
    code,
    chain,
    rule,
    source,
  });
  return {
    kind,
    message,
    example: { ...after.example, ...(as && { as }) },
    before: resultOf(before),
    after: resultOf(after),
  };
}

/** Runs one comparison. Past the size limit, that is the change. */
export function orUndecided(versions: Versions, what: () => string, compare: () => Change[]): Change[] {
  return versions.newer.space.logic.budget.ask(compare, () => [
    toChange(
      'undecided',
      `Too large to decide: ${what()}. The example is only some request.`,
      replayBoth(versions, new Map()),
    ),
  ]);
}
