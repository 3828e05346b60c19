import { type Clause, describeClause, toClauses } from '../match/matcher.js';
import { type Caller, type Explanation, explain } from '../pipeline/explain.js';
import type { ExampleRequest, PolicyPath } from '../policy/findings.js';
import { formatPath, sourceOf, valueAsWritten } from '../policy/positions.js';
import { type Invariant, type PolicyTest, parseRequestLine } from '../policy/schema/verification.js';
import { toArray } from '../util/one-or-many.js';
import { audienceOf, describeCaller, describeEntry, describeRequest } from './describe.js';
import { RANK } from './model/dimensions.js';
import { admittedAt, reachOf, type ServedEndpoint, servedEndpoints } from './model/endpoints.js';
import { isAdmitted, replay } from './model/examples.js';
import { PolicyModel } from './model/policy-model.js';
import { type CompiledPolicy, RequestSpace } from './model/request-space.js';
import { namesPaths } from './model/requests.js';
import { type Formula, valueIn, type Witness } from './solver/logic.js';
import { lazily, type Refiner } from './solver/solver.js';

/** The result of one of a policy's `tests` or `invariants`. */
export interface ProofResult {
  readonly kind: 'test' | 'invariant';
  readonly name: string;
  readonly source: string;
  readonly result: 'passed' | 'failed' | 'undecided';
  /** Why it did not pass. */
  readonly message: string | null;
  readonly example: (ExampleRequest & { readonly as?: Caller }) | null;
}

type Outcome = Pick<ProofResult, 'result' | 'message' | 'example'>;

const PASSED: Outcome = { result: 'passed', message: null, example: null };

export function prove(compiled: CompiledPolicy): ProofResult[] {
  const { policy } = compiled;
  const model = new PolicyModel(new RequestSpace([compiled]), compiled);
  const source = (...path: PolicyPath): string => sourceOf(policy, path) ?? formatPath(path);
  return [
    ...toArray(policy.tests).map(
      (test, index): ProofResult => ({
        kind: 'test',
        name: test.name ?? `${test.request}, as ${test.as?.name ?? describeCaller(test.as)}`,
        source: source('tests', index),
        ...runTest(compiled, test),
      }),
    ),
    ...toArray(policy.invariants).map(
      (invariant, index): ProofResult => ({
        kind: 'invariant',
        name:
          invariant.name ?? `${describeMatcher(compiled, invariant)} is open only to ${audienceOf(invariant.requires)}`,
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
        : JSON.stringify(entry, (_key, value) => (typeof value === 'string' ? valueAsWritten(policy, value) : value)),
    )
    .join(', ');
}

function runTest(
  { plan, dialect }: CompiledPolicy,
  { request, headers = {}, ip, port, as, expect }: PolicyTest,
): Outcome {
  const example = {
    ...parseRequestLine(request),
    headers,
    ...(ip && { ip }),
    ...(port !== undefined && { port: Number(port) }),
  };
  const actual = dialect?.explain(example, as) ?? explain(plan, example, as);
  const wanted = Object.entries(typeof expect === 'string' ? { outcome: expect } : expect);
  const wrong = wanted.filter(([key, value]) => actual[key as keyof Explanation] !== value);
  if (wrong.length === 0) return PASSED;
  const differences = wrong.map(
    ([key, value]) => `Expected ${key} ${value}, but it is ${actual[key as keyof Explanation]}.`,
  );
  const where = actual.source ?? (actual.rule === null ? undefined : `rule ${actual.rule} of chain ${actual.chain}`);
  const why = [
    where,
    actual.wouldRefuse ? `report mode lets it pass, in place of ${actual.wouldRefuse.code}` : actual.reason,
  ]
    .filter(Boolean)
    .join(': ');
  return {
    result: dialect && actual.outcome === 'depends' ? 'undecided' : 'failed',
    message: `${differences.join(' ')}${why && `\n${why}`}`,
    example: { ...example, ...(as && { as }) },
  };
}

/** Proves that no request which `match` takes, under any reading, is admitted for a caller whom `requires` refuses. */
function proveInvariant(model: PolicyModel, { match, requires }: Invariant): Outcome {
  const { logic, solver, requests } = model.space;
  let uncertainty: Outcome | undefined;
  for (const clause of toClauses(match, model.compiled.plan.lists)) {
    const takesSome = (): boolean => model.modes.some((mode) => solver.find([requests.clause(clause, mode)]));
    if (!logic.budget.ask(takesSome, () => true)) {
      return {
        result: 'failed',
        message: `No request matches ${describeClause(clause)}, so it would prove nothing.`,
        example: null,
      };
    }
    const violates = logic.not(model.admits(requires, model.mechanismRefs, clause));
    const inReportMode = logic.budget.ask(
      () => findOpenedByReportMode(model, clause, violates),
      (): Outcome => ({
        result: 'undecided',
        message: 'What report mode opens is too large to decide.',
        example: null,
      }),
    );
    if (inReportMode?.result === 'failed') return inReportMode;
    uncertainty ??= inReportMode;
    for (const entry of model.chainsOverlapping([clause]).flatMap((chainModel) => chainModel.overlapping(clause))) {
      const outcome = logic.budget.ask<Outcome | undefined>(
        (): Outcome | undefined => {
          if (!solver.find([entry.admits(), violates])) return undefined;
          for (const mode of model.modes) {
            const goals = [requests.clause(clause, mode), entry.matches(mode), entry.admits(), violates];
            const witness = solver.find(goals, [...model.reaches(entry, mode), model.passesGate(clause)]);
            if (witness === undefined) continue;
            const { example, as, result, assumed } = replay(model, witness);
            const isCertain =
              isAdmitted(result) &&
              !assumed &&
              !model.space.unknowns.dependsOnFunction([goals[0] ?? violates, violates]);
            const message = `${describeRequest(example)} ${isCertain ? 'is' : 'may be'} open to ${describeCaller(as)}, by ${describeEntry(model.compiled, entry)}.`;
            return { result: isCertain ? 'failed' : 'undecided', message, example: { ...example, ...(as && { as }) } };
          }
          return undefined;
        },
        () => ({
          result: 'undecided',
          message: `${describeEntry(model.compiled, entry)} is too large to decide.`,
          example: null,
        }),
      );
      if (outcome?.result === 'failed') return outcome;
      uncertainty ??= outcome;
    }
    for (const served of servedEndpoints(model)) {
      const outcome = logic.budget.ask(
        () => proveAtEndpoint(model, served, clause, violates),
        (): Outcome => ({
          result: 'undecided',
          message: `${served.endpoint.path} is too large to decide.`,
          example: null,
        }),
      );
      if (outcome?.result === 'failed') return outcome;
      uncertainty ??= outcome;
    }
  }
  return uncertainty ?? PASSED;
}

/** Report mode keeps nobody out, so no invariant holds through it, whatever the rules say. */
function findOpenedByReportMode(model: PolicyModel, clause: Clause, violates: Formula): Outcome | undefined {
  if (!model.hasReportMode) return undefined;
  const { logic, solver, requests, unknowns } = model.space;
  const goals = [logic.or(model.modes.map((mode) => requests.clause(clause, mode))), violates];
  const witness = solver.find(goals, [lazily(model.reported())]);
  if (witness === undefined) return undefined;
  const { example, as, actual } = replay(model, witness);
  const isCertain = isAdmitted(actual) && !unknowns.dependsOnFunction([...goals, model.reported()]);
  const cause = actual.chain === null ? 'the policy' : `chain ${actual.chain}`;
  return {
    result: isCertain ? 'failed' : 'undecided',
    message: `${describeRequest(example)} ${isCertain ? 'is' : 'may be'} open to ${describeCaller(as)}, because ${cause} is in report mode.`,
    example: { ...example, ...(as && { as }) },
  };
}

/** `violates` holds for the callers whom `requires` refuses. */
function proveAtEndpoint(
  model: PolicyModel,
  served: ServedEndpoint,
  clause: Clause,
  violates: Formula,
): Outcome | undefined {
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
    violates,
  ];
  const witness = solver.find(goals, sparesCaller ? [refusesEveryCaller(model, violates)] : []);
  if (witness === undefined) return undefined;
  const { example, as, result } = replay(model, witness);
  const isCertain = result.outcome === 'endpoint' && !unknowns.dependsOnFunction(goals);
  return {
    result: isCertain ? 'failed' : 'undecided',
    message: `${describeRequest(example)} ${isCertain ? 'is' : 'may be'} open to ${describeCaller(as)}: it is the ${endpoint.purpose} of ${mechanism.name}.`,
    example: { ...example, ...(as && { as }) },
  };
}

/** The requests on which `violates` holds whoever the caller is, as those from an address that an invariant rules out. */
function refusesEveryCaller({ space: { logic, solver } }: PolicyModel, violates: Formula): Refiner {
  const given = (witness: Witness, part: 'caller' | 'request'): Formula =>
    logic.assume(violates, ({ dimension, holds }) =>
      dimension.rank >= RANK.login === (part === 'caller') ? holds(valueIn(witness, dimension)) : undefined,
    );
  return (witness) => {
    const admitted = solver.find([logic.not(given(witness, 'request'))]);
    return admitted && given(admitted, 'caller');
  };
}
