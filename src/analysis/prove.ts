import { type Clause, describeClause, toClauses } from '../match/matcher.js';
import { type Caller, type Explanation, explain } from '../pipeline/explain.js';
import type { Example, PolicyPath } from '../policy/findings.js';
import { asWritten, formatPath, sourceOf } from '../policy/positions.js';
import { type Invariant, type PolicyTest, parseRequestLine } from '../policy/schema/proofs.js';
import { toArray } from '../util/one-or-many.js';
import { audienceOf, describeCaller, describeEntry, describeRequest } from './describe.js';
import { RANK } from './model/dimensions.js';
import { admittedAt, reachOf, type ServedEndpoint, servedEndpoints } from './model/endpoints.js';
import { getsIn, replay } from './model/examples.js';
import { Model } from './model/model.js';
import { namesPaths } from './model/requests.js';
import { type CompiledPolicy, Space } from './model/space.js';
import { type Formula, valueIn, type Witness } from './solver/logic.js';
import type { Refiner } from './solver/solver.js';

/** The result of one of a policy's `tests` or `invariants`. */
export interface Verdict {
  readonly kind: 'test' | 'invariant';
  readonly name: string;
  readonly source: string;
  readonly result: 'passed' | 'failed' | 'undecided';
  /** Why it did not pass. */
  readonly message: string | null;
  readonly example: (Example & { readonly as?: Caller }) | null;
}

type Outcome = Pick<Verdict, 'result' | 'message' | 'example'>;

const PASSED: Outcome = { result: 'passed', message: null, example: null };

export function prove(subject: CompiledPolicy): Verdict[] {
  const { policy } = subject;
  const model = new Model(new Space([subject]), subject);
  const source = (...path: PolicyPath): string => sourceOf(policy, path) ?? formatPath(path);
  return [
    ...toArray(policy.tests).map(
      (test, index): Verdict => ({
        kind: 'test',
        name: test.name ?? `${test.request}, as ${test.as?.name ?? describeCaller(test.as)}`,
        source: source('tests', index),
        ...runTest(subject, test),
      }),
    ),
    ...toArray(policy.invariants).map(
      (invariant, index): Verdict => ({
        kind: 'invariant',
        name:
          invariant.name ?? `${describeMatcher(subject, invariant)} is open only to ${audienceOf(invariant.requires)}`,
        source: source('invariants', index),
        ...proveInvariant(model, invariant),
      }),
    ),
  ];
}

function describeMatcher({ policy }: CompiledPolicy, { match = 'everything' }: Invariant): string {
  return toArray(match)
    .map((entry) =>
      typeof entry === 'string'
        ? entry
        : JSON.stringify(entry, (_key, value) => (typeof value === 'string' ? asWritten(policy, value) : value)),
    )
    .join(', ');
}

function runTest({ plan }: CompiledPolicy, { request, headers = {}, ip, port, as, expect }: PolicyTest): Outcome {
  const example = {
    ...parseRequestLine(request),
    headers,
    ...(ip && { ip }),
    ...(port !== undefined && { port: Number(port) }),
  };
  const actual = explain(plan, example, as);
  const wanted = Object.entries(typeof expect === 'string' ? { outcome: expect } : expect);
  const wrong = wanted.filter(([key, value]) => actual[key as keyof Explanation] !== value);
  if (wrong.length === 0) return PASSED;
  const differences = wrong.map(
    ([key, value]) => `Expected ${key} ${value}, but it is ${actual[key as keyof Explanation]}.`,
  );
  const where = actual.source ?? (actual.rule === null ? undefined : `rule ${actual.rule} of chain ${actual.chain}`);
  const why = [where, actual.reason].filter(Boolean).join(': ');
  return {
    result: 'failed',
    message: `${differences.join(' ')}${why && `\n${why}`}`,
    example: { ...example, ...(as && { as }) },
  };
}

/** No request that `match` takes, under any reading, gets in for a caller whom `requires` refuses. */
function proveInvariant(model: Model, { match, requires }: Invariant): Outcome {
  const { logic, solver, requests } = model.space;
  let doubt: Outcome | undefined;
  for (const clause of toClauses(match, model.subject.plan.lists)) {
    const takesSome = (): boolean => model.modes.some((mode) => solver.find([requests.clause(clause, mode)]));
    if (!logic.budget.ask(takesSome, () => true)) {
      return {
        result: 'failed',
        message: `No request matches ${describeClause(clause)}, so it would prove nothing.`,
        example: null,
      };
    }
    const lacks = logic.not(model.admits(requires, model.entrances, clause));
    for (const entry of model.areasNear([clause]).flatMap((area) => area.overlapping(clause))) {
      const outcome = logic.budget.ask<Outcome | undefined>(
        (): Outcome | undefined => {
          if (!solver.find([entry.admits(), lacks])) return undefined;
          for (const mode of model.modes) {
            const goals = [requests.clause(clause, mode), entry.matches(mode), entry.admits(), lacks];
            const witness = solver.find(goals, [...model.reaches(entry, mode), model.passes(clause)]);
            if (witness === undefined) continue;
            const { example, as, result, assumed } = replay(model, witness);
            const isCertain =
              getsIn(result) && !assumed && !model.space.unknowns.restsOnFunction([goals[0] ?? lacks, lacks]);
            const message = `${describeRequest(example)} ${isCertain ? 'is' : 'may be'} open to ${describeCaller(as)}, by ${describeEntry(model.subject, entry)}.`;
            return { result: isCertain ? 'failed' : 'undecided', message, example: { ...example, ...(as && { as }) } };
          }
          return undefined;
        },
        () => ({
          result: 'undecided',
          message: `${describeEntry(model.subject, entry)} is too large to decide.`,
          example: null,
        }),
      );
      if (outcome?.result === 'failed') return outcome;
      doubt ??= outcome;
    }
    for (const served of servedEndpoints(model)) {
      const outcome = logic.budget.ask(
        () => proveAtEndpoint(model, served, clause, lacks),
        (): Outcome => ({
          result: 'undecided',
          message: `${served.endpoint.path} is too large to decide.`,
          example: null,
        }),
      );
      if (outcome?.result === 'failed') return outcome;
      doubt ??= outcome;
    }
  }
  return doubt ?? PASSED;
}

/** `lacks` are the callers whom `requires` refuses. */
function proveAtEndpoint(model: Model, served: ServedEndpoint, clause: Clause, lacks: Formula): Outcome | undefined {
  const { logic, solver, requests, unknowns } = model.space;
  const { endpoint, mechanism } = served;
  // Nobody could log in if "everything needs a login" held for the login itself. An invariant that names its path means it.
  const sparesCaller = !endpoint.grantsAccess && !namesPaths(clause);
  const matches = logic.or(model.modes.map((mode) => requests.clause(clause, mode)));
  const goals = [
    model.requestsTo(endpoint),
    matches,
    reachOf(model, served),
    admittedAt(model, served, endpoint.access),
    lacks,
  ];
  const witness = solver.find(goals, sparesCaller ? [refusesEveryCaller(model, lacks)] : []);
  if (witness === undefined) return undefined;
  const { example, as, result } = replay(model, witness);
  const isCertain = result.outcome === 'endpoint' && !unknowns.restsOnFunction(goals);
  return {
    result: isCertain ? 'failed' : 'undecided',
    message: `${describeRequest(example)} ${isCertain ? 'is' : 'may be'} open to ${describeCaller(as)}: it is the ${endpoint.purpose} of ${mechanism.name}.`,
    example: { ...example, ...(as && { as }) },
  };
}

/** The requests on which `lacks` holds whoever the caller is, as those from an address that an invariant rules out. */
function refusesEveryCaller({ space: { logic, solver } }: Model, lacks: Formula): Refiner {
  const given = (witness: Witness, part: 'caller' | 'request'): Formula =>
    logic.assume(lacks, ({ dimension, holds }) =>
      dimension.rank >= RANK.login === (part === 'caller') ? holds(valueIn(witness, dimension)) : undefined,
    );
  return (witness) => {
    const admitted = solver.find([logic.not(given(witness, 'request'))]);
    return admitted && given(admitted, 'caller');
  };
}
