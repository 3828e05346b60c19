import type { Caller, Explanation } from '../../pipeline/explain.js';
import type { Example } from '../../policy/findings.js';
import { type Replay, replay, withoutSecrets } from '../model/examples.js';
import type { Model } from '../model/model.js';
import type { Formula, Witness } from '../solver/logic.js';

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

/** One aspect of how two areas treat requests, with the requests for which it differs. */
export interface Difference {
  readonly what: string;
  readonly where: Formula;
  /** Set when it might let someone in. */
  readonly isDoubtful?: boolean;
}

/** Replays one request under both policies. */
export function replayBoth(
  { older, newer }: Versions,
  witness: Witness,
  start?: Example,
): { before: Replay; after: Replay } {
  const { sent } = replay(newer, witness, replay(older, witness, start).sent);
  const after = replay(newer, witness, sent);
  return { before: replay(older, witness, sent), after: { ...after, example: withoutSecrets(older, after.example) } };
}

/** The same, but where only one policy stops the request short of its rule, that is what is shown. */
export function replayPlainly(versions: Versions, witness: Witness): { before: Replay; after: Replay } {
  const { older, newer } = versions;
  const [was, is] = [replay(older, witness), replay(newer, witness)];
  const needs = ({ sent }: Replay): number => Object.keys(sent.headers).length + Number(sent.url.startsWith('https:'));
  if (needs(was) === needs(is)) return replayBoth(versions, witness);
  return needs(was) < needs(is)
    ? { before: was, after: replay(newer, witness, was.sent, 0) }
    : { before: replay(older, witness, is.sent, 0), after: is };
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
