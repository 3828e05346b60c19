import { percentEncode } from '../../match/characters.js';
import { type Clause, toClauses } from '../../match/matcher.js';
import { describeAccess } from '../../pipeline/access/describe.js';
import type { Caller } from '../../pipeline/explain.js';
import type { ExampleRequest } from '../../policy/findings.js';
import { sourceOf } from '../../policy/positions.js';
import { ParseError } from '../../util/parse-error.js';
import { audienceOf, describeCaller, describeRequest } from '../describe.js';
import type { MechanismRef } from '../model/callers.js';
import { isAdmitted, replay } from '../model/examples.js';
import { type FirstMatch, firstMatchesOf } from '../model/first-matches.js';
import { OverlapIndex } from '../model/overlap.js';
import { AS_SPELLED } from '../model/paths.js';
import { PolicyModel } from '../model/policy-model.js';
import { type CompiledPolicy, RequestSpace } from '../model/request-space.js';
import type { Formula, Witness } from '../solver/logic.js';
import { lazily } from '../solver/solver.js';
import type { Operation, Scheme } from './openapi.js';

/** A rule through which someone reaches an operation. */
export interface AdmittingRule {
  readonly audience: string;
  readonly access: string;
  readonly chain: string | null;
  readonly rule: number | null;
  readonly source: string | null;
}

export interface Contradiction {
  readonly code: 'open' | 'closed' | 'scope-not-required' | 'scheme-not-accepted';
  readonly message: string;
  readonly example: ExampleRequest & { readonly as?: Caller };
}

export interface AuditedOperation extends Pick<Operation, 'method' | 'path' | 'operationId'> {
  readonly host: string | null;
  /** `depends` when only a function can let anyone in. */
  readonly reach: 'anyone' | 'some' | 'depends' | 'nobody' | 'undecided';
  readonly waysIn: readonly AdmittingRule[];
  readonly contradictions: readonly Contradiction[];
}

export function audit(compiled: CompiledPolicy, given: readonly Operation[]): AuditedOperation[] {
  const model = new PolicyModel(new RequestSpace([compiled]), compiled);
  const { logic, requests } = model.space;
  // Hosts that the policy cannot tell apart would only repeat each line.
  const testsHosts = [
    ...model.chainModels.flatMap(({ clauses, entries }) => [...clauses, ...entries.map(({ clause }) => clause)]),
  ].some(testsHost);
  const operations = testsHosts
    ? given
    : [...new Map(given.map((one) => [`${one.method} ${one.path}`, { ...one, host: undefined }])).values()];
  const clauses = operations.map(clauseOf);
  const index = new OverlapIndex(clauses);
  return operations.map((operation, at) => {
    const clause = clauses[at] as Clause;
    // OpenAPI gives /users/me its own requests, though /users/{id} would match them too.
    const concrete = index
      .candidates(clause)
      .filter((other) => isMoreConcrete(operations[other] as Operation, operation));
    const others = concrete.flatMap((other) =>
      model.modes.map((mode) => logic.not(requests.clause(clauses[other] as Clause, mode))),
    );
    const own = [requests.clause(clause, AS_SPELLED), requests.methodIs([operation.method]), ...others];
    const { method, path, operationId, host = null } = operation;
    const result = logic.budget.ask(
      () => auditOperation(model, operation, own, clause),
      () => ({ reach: 'undecided', waysIn: [], contradictions: [] }) as const,
    );
    return { method, path, host, operationId, ...result };
  });
}

function testsHost({ conditions }: Clause): boolean {
  return conditions !== undefined && (conditions.hosts !== undefined || conditions.except.some(testsHost));
}

function clauseOf({ method, path, host }: Operation): Clause {
  const pattern = path.replace(/\{[^{}/]+\}|%[0-9a-f]{2}|[^\w/.-]/giu, (found) => {
    if (found.length > 2) return found.startsWith('{') ? '{x}' : found;
    return percentEncode(found);
  });
  try {
    return toClauses({ method, path: pattern, ...(host && { host }) })[0] as Clause;
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    throw new ParseError(
      `The operation ${method} ${path} cannot be audited. ${error.message}`,
      'Correct its path, or its server, in the OpenAPI document.',
    );
  }
}

/** At the first segment where just one of two templates has a variable, the other has none. */
function isMoreConcrete(one: Operation, other: Operation): boolean {
  const shape = ({ path }: Operation): string =>
    path
      .split('/')
      .map((segment) => (segment.includes('{') ? (/^\{[^}]*\}$/.test(segment) ? 2 : 1) : 0))
      .join('');
  return one.method === other.method && one.host === other.host && shape(one) < shape(other);
}

function auditOperation(
  model: PolicyModel,
  operation: Operation,
  own: readonly Formula[],
  clause: Clause,
): Pick<AuditedOperation, 'reach' | 'waysIn' | 'contradictions'> {
  const { logic, callers, unknowns } = model.space;
  const { dialect } = model.compiled;
  const firstMatches = [...firstMatchesOf(model, own, clause)];
  const passing = (firstMatch: FirstMatch, ...more: Formula[]): Witness | undefined =>
    firstMatch.where([firstMatch.entry.admits(), ...more], [model.passesGate(clause)]);
  const open = firstMatches.filter((firstMatch) => passing(firstMatch));
  const anonymous = model.anonymous();
  const waysIn = new Map(
    open.map(({ entry: { access, chainModel, rule, path } }) => [
      path,
      {
        audience: audienceOf(access),
        access: chainModel.isIgnore ? 'ignore' : describeAccess(access),
        chain: chainModel.chain?.name ?? null,
        rule: dialect ? dialect.ruleIndex(path) : (rule?.index ?? null),
        source: sourceOf(model.compiled.policy, path),
      },
    ]),
  );
  let reach: AuditedOperation['reach'] = open.length === 0 ? 'nobody' : 'some';
  if (
    open.length > 0 &&
    open.every(({ entry }) => unknowns.dependsOnFunction([entry.admits(), entry.matches(model.spelledMode)]))
  )
    reach = 'depends';
  else if (open.length > 0 && firstMatches.every(({ entry }) => entry.access === 'permitAll')) reach = 'anyone';
  else if (dialect && open.some(({ witness }) => replay(model, witness).assumed)) reach = 'depends';

  const contradictions: Contradiction[] = [];
  /** Reports the first example that the real decision function confirms. */
  const report = (
    code: Contradiction['code'],
    claim: string,
    getsThrough: boolean,
    find: (firstMatch: FirstMatch) => Witness | undefined,
  ): void => {
    for (const firstMatch of firstMatches) {
      const witness = find(firstMatch);
      const seen = witness && replay(model, witness);
      if (!seen || seen.assumed || isAdmitted(getsThrough ? seen.result : seen.actual) !== getsThrough) continue;
      const { example, as } = seen;
      const message = `${claim}, but ${describeRequest(example)} is ${getsThrough ? 'open' : 'refused'} to ${describeCaller(as)}.`;
      contradictions.push({ code, message, example: { ...example, ...(as && { as }) } });
      return;
    }
  };
  const { security } = operation;
  if (security?.some(({ length }) => length === 0)) {
    report('closed', 'It is declared public', false, (firstMatch) =>
      firstMatch.where([anonymous, logic.not(firstMatch.entry.admits())]),
    );
  } else if (security) {
    report('open', 'It is declared to need a login', true, (firstMatch) => passing(firstMatch, anonymous));
    const hasScopes = logic.or(
      security.map((schemes) =>
        logic.and(schemes.flatMap(({ scopes }) => scopes.map((scope) => callers.granted('scopes', scope)))),
      ),
    );
    const wanted = security.map((schemes) => schemes.flatMap(({ scopes }) => scopes).join(' and ')).join(' or ');
    if (contradictions.length === 0)
      report('scope-not-required', `It is declared to need scope ${wanted}`, true, (firstMatch) =>
        passing(firstMatch, logic.not(hasScopes)),
      );
    for (const schemes of open.length > 0 ? security : []) {
      const fitting = model.mechanismRefs.filter((mechanismRef) =>
        schemes.some((scheme) => accepts(model, mechanismRef, scheme)),
      );
      if (open.some((firstMatch) => passing(firstMatch, anonymous) ?? passing(firstMatch, callers.loggedIn(fitting))))
        continue;
      const names = schemes.map(({ name, type }) => `${name} (${type})`).join(' with ');
      report(
        'scheme-not-accepted',
        `It is declared to take ${names}, which no mechanism here admits`,
        false,
        (firstMatch) => firstMatch.where([anonymous]),
      );
    }
  }
  const reported = model.hasReportMode && model.space.solver.find([...own, anonymous], [lazily(model.reported())]);
  if (!reported || reach === 'anyone') return { reach, waysIn: [...waysIn.values()], contradictions };
  const { example, actual } = replay(model, reported);
  if (security?.every(({ length }) => length > 0) && actual.wouldRefuse) {
    const message = `It is declared to need a login, but report mode lets ${describeRequest(example)} through.`;
    contradictions.push({ code: 'open', message, example });
  }
  const byMode = {
    audience: 'anyone, by report mode',
    access: 'report',
    chain: actual.chain,
    rule: null,
    source: null,
  };
  return { reach: 'anyone', waysIn: [byMode, ...waysIn.values()], contradictions };
}

/** Whether a mechanism reads its credential where a scheme sends it. One that names no place might read any. */
function accepts({ chains }: PolicyModel, { name }: MechanismRef, { type }: Scheme): boolean {
  const credentialSources =
    chains.flatMap(({ chain }) => chain?.mechanisms ?? []).find((mechanism) => mechanism.name === name)
      ?.credentialSources ?? [];
  if (credentialSources.length === 0 || type === 'apiKey')
    return credentialSources.length === 0 || credentialSources.some(({ scheme }) => scheme !== 'basic');
  return credentialSources.some(({ scheme }) => scheme === type);
}
