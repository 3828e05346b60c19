import type { Endpoint } from '../../decision/parts.js';
import type { Mechanism } from '../../decision/plan.js';
import { type Clause, toClauses } from '../../match/matcher.js';
import { PathPattern } from '../../match/path-matcher.js';
import type { Fault } from '../../policy/findings.js';
import type { Area } from '../model/area.js';
import { replay } from '../model/examples.js';
import type { Model } from '../model/model.js';
import { AS_SPELLED } from '../model/paths.js';
import type { Formula } from '../solver/logic.js';
import { describeEntry, describeRequest, placeOf } from '../words.js';
import { decidedElsewhere } from './consequence.js';

/** Checks the endpoints and pages that a mechanism declares against the chains that list it. */
export function endpointFaults(model: Model, mechanism: Mechanism): Fault[] {
  const homes = model.chains.filter(({ chain }) => chain?.mechanisms.includes(mechanism));
  return (mechanism.endpoints ?? []).flatMap((endpoint) =>
    endpoint.servedBy === 'mechanism'
      ? unreachableEndpoint(model, mechanism, endpoint, homes)
      : redirectLoop(model, mechanism, endpoint),
  );
}

/** The requests with just this method and path, whatever their host or headers. */
function requestsTo({ space: { requests, logic } }: Model, { method, path }: Endpoint): Formula {
  return logic.and([requests.paths.pattern(new PathPattern(path), AS_SPELLED), requests.methodIs([method])]);
}

function unreachableEndpoint(model: Model, { name }: Mechanism, endpoint: Endpoint, homes: readonly Area[]): Fault[] {
  const { solver, logic } = model.space;
  const requests = requestsTo(model, endpoint);
  if (solver.find([requests, logic.or(homes.map((area) => area.handles()))])) return [];
  const path = ['mechanisms', name];
  const witness = solver.find([requests]);
  const fate = witness && decidedElsewhere(model, witness);
  const chains = homes.map((area) => `${area.chain?.name} (${placeOf(model.subject, area.path, path)})`).join(' or ');
  return [
    {
      code: 'unreachable-endpoint',
      severity: 'error',
      path,
      ...(fate && { example: fate.example }),
      message:
        `The ${endpoint.purpose} of ${name} is never reached: no chain that lists ${name} takes it.\n${fate?.sentence ?? ''}`.trim(),
      fix: `Let chain ${chains} take ${endpoint.path} before \`ignore\` or another chain does.`,
    },
  ];
}

/** A page to which the mechanism sends the anonymous, and at which it would send them there again. */
function redirectLoop(model: Model, mechanism: Mechanism, page: Endpoint): Fault[] {
  const { solver, logic, callers } = model.space;
  const anonymous = logic.not(callers.loggedIn(model.entrances));
  for (const area of model.chains.filter(({ chain }) => chain?.mechanisms.includes(mechanism))) {
    for (const entry of area
      .overlapping(toClauses(page.path)[0] as Clause)
      .filter(({ access }) => access !== 'denyAll')) {
      for (const mode of model.modes) {
        const goals = [requestsTo(model, page), anonymous, entry.matches(mode), logic.not(entry.admits())];
        const witness = solver.find(goals, model.reaches(entry, mode));
        const seen = witness && replay(model, witness);
        if (seen?.result.outcome !== 'challenge' || seen.assumed) continue;
        const request = describeRequest(seen.example);
        return [
          {
            code: 'redirect-loop',
            severity: 'error',
            path: entry.path,
            example: seen.example,
            message: `The ${page.purpose} of ${mechanism.name} itself needs a login, by ${describeEntry(model.subject, entry, entry.path)}.\n${request} → log in → ${request} → …`,
            fix: `Put a rule above it: { match: ${page.path}, access: permitAll }.`,
          },
        ];
      }
    }
  }
  return [];
}
