import type { CheckCode, Finding, UnplacedFinding } from '../../policy/findings.js';
import { placeFindings } from '../../policy/validate.js';
import { cached } from '../../util/memoize.js';
import type { Area, Entry } from '../model/area.js';
import { Model } from '../model/model.js';
import { type CompiledPolicy, Space } from '../model/space.js';
import { endpointFaults } from './endpoints.js';
import { ignoreOverlap } from './ignore-overlap.js';
import { withAdvice } from './move-advice.js';
import { noMechanism } from './no-mechanism.js';
import { reach } from './reach.js';
import { shallowWildcard } from './shallow-wildcard.js';
import { suspiciousPatterns } from './suspicious-pattern.js';
import { orUndecided } from './undecided.js';
import { unreachableChain, unreachableClauses } from './unreachable.js';
import { unusedParts } from './unused.js';

/** Every finding, with the severities that the policy's `checks` gives. `errorsOnly` skips the search for mere warnings. */
export function check(subject: CompiledPolicy, errorsOnly = false): Finding[] {
  const severities = subject.policy.checks ?? {};
  const wantsWarning = (code: CheckCode): boolean =>
    errorsOnly ? severities[code] === 'error' : severities[code] !== 'off';
  const model = new Model(new Space([subject]), subject);
  const reachable = new Set<Entry>();

  const faults = [
    ...model.chains.flatMap((area) => chainFaults(model, area, reachable)),
    ...subject.plan.mechanisms.flatMap((mechanism) =>
      orUndecided(model, ['mechanisms', mechanism.name], 'whether its endpoints are reached', () =>
        endpointFaults(model, mechanism),
      ),
    ),
    ...(wantsWarning('shallow-wildcard') ? [...reachable] : []).flatMap((entry) =>
      orUndecided(model, entry.path, 'whether deeper paths are guarded', () => shallowWildcard(model, entry)),
    ),
    ...(wantsWarning('ignore-overlap') ? model.ignore.entries : []).flatMap((entry) =>
      orUndecided(model, entry.path, 'whether this opens guarded paths', () => ignoreOverlap(model, entry, reachable)),
    ),
    ...(wantsWarning('suspicious-pattern') ? suspiciousPatterns(subject) : []),
    ...unusedParts(subject),
  ].flatMap((fault): UnplacedFinding[] => {
    const severity = severities[fault.code as CheckCode] ?? fault.severity;
    return severity === 'off' || (errorsOnly && severity === 'warn') ? [] : [withAdvice(model, { ...fault, severity })];
  });
  return placeFindings(subject.policy, faults);
}

/** Adds to `reachable` the clauses that some request finds. */
function chainFaults(model: Model, area: Area, reachable: Set<Entry>): UnplacedFinding[] {
  const ofChain = orUndecided(model, area.path, 'whether a request reaches this chain', () =>
    unreachableChain(model, area),
  );
  if (ofChain.some(({ code }) => code === 'unreachable-chain')) return ofChain;
  const rules = new Map<unknown, Entry[]>();
  for (const entry of area.entries) {
    if (entry.rule) cached(rules, entry.rule, () => []).push(entry);
  }
  const ofRules = [...rules.values()].flatMap((entries) =>
    orUndecided(model, entries[0]?.path ?? [], 'whether a request reaches this rule', () =>
      ruleFaults(model, entries, reachable),
    ),
  );
  return [...ofChain, ...ofRules];
}

function ruleFaults(model: Model, entries: readonly Entry[], reachable: Set<Entry>): UnplacedFinding[] {
  const first = entries[0] as Entry;
  const witnesses = entries.map((entry) => reach(model, entry, first));
  const dead = entries.filter((_entry, index) => witnesses[index] === undefined);
  for (const entry of entries) {
    if (!dead.includes(entry)) reachable.add(entry);
  }
  const reached = witnesses.find(Boolean);
  return [
    ...(dead.length > 0 ? unreachableClauses(model, entries, dead) : []),
    ...(reached ? noMechanism(model, first, reached) : []),
  ];
}
