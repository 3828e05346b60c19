import type { CheckCode, Finding, UnplacedFinding } from '../../policy/findings.js';
import { placeFindings } from '../../policy/validate.js';
import { cached, once } from '../../util/memoize.js';
import type { ChainModel, RuleEntry } from '../model/chain-model.js';
import { PolicyModel } from '../model/policy-model.js';
import { type CompiledPolicy, RequestSpace } from '../model/request-space.js';
import { endpointFindings } from './endpoints.js';
import { ignoreOverlap } from './ignore-overlap.js';
import { missingTenants } from './missing-tenants.js';
import { withAdvice } from './move-advice.js';
import { noMechanism } from './no-mechanism.js';
import { publicProvider } from './public-provider.js';
import { findReachingRequest } from './reachability.js';
import { reportModeFindings } from './report-mode.js';
import { shallowWildcard } from './shallow-wildcard.js';
import { suspiciousText } from './suspicious-text.js';
import { orUndecided } from './undecided.js';
import { unreachableChain, unreachableClauses } from './unreachable.js';
import { unreachableUpstreams } from './unreachable-upstream.js';
import { unusedParts } from './unused.js';

/** The errors that depend on whether an access admits the anonymous. */
const LOGIN_CODES: readonly string[] = ['no-mechanism', 'unreachable-endpoint', 'redirect-loop'];

/** Every finding, with the severities that the policy's `checks` gives. `errorsOnly` skips the search for mere warnings. */
export function check(compiled: CompiledPolicy, errorsOnly = false): Finding[] {
  const severities = compiled.policy.checks ?? {};
  const wantsWarning = (code: CheckCode): boolean =>
    errorsOnly ? severities[code] === 'error' : severities[code] !== 'off';
  const model = new PolicyModel(new RequestSpace([compiled]), compiled);
  const reachable = new Set<RuleEntry>();

  const findings = [
    ...withExpressionsAsWarnings(compiled, reachabilityFindings(model, reachable)),
    ...(wantsWarning('shallow-wildcard') ? [...reachable] : []).flatMap((entry) =>
      orUndecided(model, entry.path, 'whether deeper paths are guarded', () => shallowWildcard(model, entry)),
    ),
    ...(wantsWarning('ignore-overlap') ? model.ignore.entries : []).flatMap((entry) =>
      orUndecided(model, entry.path, 'whether this opens guarded paths', () => ignoreOverlap(model, entry, reachable)),
    ),
    ...(wantsWarning('suspicious-pattern') || wantsWarning('suspicious-value') ? suspiciousText(compiled) : []),
    ...(wantsWarning('public-provider') ? compiled.plan.mechanisms : [])
      .filter(({ isOpenToAnyone }) => isOpenToAnyone)
      .flatMap(({ name }) =>
        orUndecided(model, ['mechanisms', name], 'whether it lets anyone in', () =>
          publicProvider(model, name, reachable),
        ),
      ),
    ...(wantsWarning('unreachable-upstream') ? unreachableUpstreams(model) : []),
    ...missingTenants(compiled),
    ...reportModeFindings(compiled),
    ...unusedParts(compiled),
  ].flatMap((finding): UnplacedFinding[] => {
    const severity = severities[finding.code as CheckCode] ?? finding.severity;
    return severity === 'off' || (errorsOnly && severity === 'warn')
      ? []
      : [withAdvice(model, { ...finding, severity })];
  });
  return placeFindings(compiled.policy, findings);
}

/** The findings on chains, rules and endpoints. Adds to `reachable` the clauses that some request finds. */
function reachabilityFindings(model: PolicyModel, reachable: Set<RuleEntry>): UnplacedFinding[] {
  return [
    ...model.chains.flatMap((chainModel) => chainFindings(model, chainModel, reachable)),
    ...model.compiled.plan.mechanisms.flatMap((mechanism) =>
      orUndecided(model, ['mechanisms', mechanism.name], 'whether its endpoints are reached', () =>
        endpointFindings(model, mechanism),
      ),
    ),
  ];
}

/** Turns an error that follows only from a `when` expression into a warning, since the first release starts such a policy. */
function withExpressionsAsWarnings(compiled: CompiledPolicy, findings: UnplacedFinding[]): UnplacedFinding[] {
  const keyOf = ({ code, path }: UnplacedFinding): string => JSON.stringify([code, path]);
  const foundAnyway = once(() => {
    const model = new PolicyModel(new RequestSpace([compiled], { readsExpressions: false }), compiled);
    return new Set(reachabilityFindings(model, new Set()).map(keyOf));
  });
  return findings.map((finding) =>
    LOGIN_CODES.includes(finding.code) && !foundAnyway().has(keyOf(finding))
      ? { ...finding, severity: 'warn' }
      : finding,
  );
}

function chainFindings(model: PolicyModel, chainModel: ChainModel, reachable: Set<RuleEntry>): UnplacedFinding[] {
  const ofChain = orUndecided(model, chainModel.path, 'whether a request reaches this chain', () =>
    unreachableChain(model, chainModel),
  );
  if (ofChain.some(({ code }) => code === 'unreachable-chain')) return ofChain;
  const rules = new Map<unknown, RuleEntry[]>();
  for (const entry of chainModel.entries) {
    if (entry.rule) cached(rules, entry.rule, () => []).push(entry);
  }
  const ofRules = [...rules.values()].flatMap((entries) =>
    orUndecided(model, entries[0]?.path ?? [], 'whether a request reaches this rule', () =>
      ruleFindings(model, entries, reachable),
    ),
  );
  return [...ofChain, ...ofRules];
}

function ruleFindings(model: PolicyModel, entries: readonly RuleEntry[], reachable: Set<RuleEntry>): UnplacedFinding[] {
  const first = entries[0] as RuleEntry;
  const witnesses = entries.map((entry) => findReachingRequest(model, entry, first));
  const unreachable = entries.filter((_entry, index) => witnesses[index] === undefined);
  for (const entry of entries) {
    if (!unreachable.includes(entry)) reachable.add(entry);
  }
  const reached = witnesses.find(Boolean);
  return [
    ...(unreachable.length > 0 ? unreachableClauses(model, entries, unreachable) : []),
    ...(reached ? noMechanism(model, first, reached) : []),
  ];
}
