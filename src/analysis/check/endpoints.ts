import type { Endpoint } from '../../contracts/endpoint.js';
import { type Clause, toClauses } from '../../match/matcher.js';
import type { Mechanism } from '../../pipeline/plan.js';
import type { UnplacedFinding } from '../../policy/findings.js';
import { describeEntry, describeRequest, placeOf } from '../describe.js';
import type { ChainModel } from '../model/chain-model.js';
import { replay } from '../model/examples.js';
import type { PolicyModel } from '../model/policy-model.js';
import { decidedElsewhere } from './consequence.js';

/** Checks the endpoints and pages that a mechanism declares against the chains that list it. */
export function endpointFindings(model: PolicyModel, mechanism: Mechanism): UnplacedFinding[] {
  const listingChains = model.chains.filter(({ chain }) => chain?.mechanisms.includes(mechanism));
  const isServed = (endpoint: Endpoint): boolean =>
    listingChains.some(({ chain }) => [...(chain?.endpoints?.values() ?? [])].some(([, other]) => other === endpoint));
  const needed =
    mechanism.endpoints?.filter((endpoint) => !endpoint.isOptional && (!endpoint.offersChoice || isServed(endpoint))) ??
    [];
  if (listingChains.length === 0 && needed.length > 0) {
    const { name } = mechanism;
    const message = `Another mechanism relies on ${name}, but no chain lists it, so ${needed[0]?.method} ${needed[0]?.path} is never reached.`;
    const fix = `Add a chain that matches its endpoints, with authenticate: ${name}.`;
    return [{ code: 'unreachable-endpoint', severity: 'error', path: ['mechanisms', name], message, fix }];
  }
  return needed.flatMap((endpoint) =>
    endpoint.servedBy === 'mechanism'
      ? unreachableEndpoint(model, mechanism, endpoint, listingChains)
      : pageFindings(model, mechanism, endpoint),
  );
}

function unreachableEndpoint(
  model: PolicyModel,
  { name }: Mechanism,
  endpoint: Endpoint,
  listingChains: readonly ChainModel[],
): UnplacedFinding[] {
  const { solver, logic } = model.space;
  const requests = model.requestsTo(endpoint);
  const path = ['mechanisms', name];
  const holders = listingChains.map(({ chain }) => chain?.endpoints?.get(`${endpoint.method} ${endpoint.path}`));
  const rival = holders.find(
    (holder) => holder && holder[0].name !== name && !(endpoint.isShared && holder?.[1].isShared),
  );
  if (rival) {
    const message = `The ${endpoint.purpose} of ${name} is never reached: ${endpoint.method} ${endpoint.path} is the ${rival[1].purpose} of ${rival[0].name}, which the chain lists first.`;
    return [
      { code: 'unreachable-endpoint', severity: 'error', path, message, fix: 'Give each mechanism paths of its own.' },
    ];
  }
  const serving = endpoint.isShared
    ? model.chains.filter(({ chain }) => chain?.endpoints?.get(`${endpoint.method} ${endpoint.path}`)?.[1].isShared)
    : listingChains;
  if (solver.find([requests, logic.or(serving.map((chainModel) => chainModel.handles()))])) return [];
  const witness = solver.find([requests]);
  const outcomeText = witness && decidedElsewhere(model, witness);
  const chains = listingChains
    .map((chainModel) => `${chainModel.chain?.name} (${placeOf(model.compiled, chainModel.path, path)})`)
    .join(' or ');
  return [
    {
      code: 'unreachable-endpoint',
      severity: 'error',
      path,
      ...(outcomeText && { example: outcomeText.example }),
      message:
        `The ${endpoint.purpose} of ${name} is never reached: no chain that lists ${name} takes it.\n${outcomeText?.sentence ?? ''}`.trim(),
      fix: `Let chain ${chains} take ${endpoint.path} before \`ignore\` or another chain does.`,
    },
  ];
}

/** The application's own page must be open to those who are sent there. */
function pageFindings(model: PolicyModel, mechanism: Mechanism, page: Endpoint): UnplacedFinding[] {
  const loops = redirectLoop(model, mechanism, page);
  const { solver } = model.space;
  const goals = [model.requestsTo(page), model.anonymous()];
  const witness = loops.length === 0 && !solver.find(goals, [model.passesGate()]) && solver.find(goals);
  if (!witness) return loops;
  const { example, result } = replay(model, witness);
  const outcomeText = result.code ? `is refused (${result.code})` : 'is answered by the gate';
  return [
    {
      code: 'unreachable-endpoint',
      severity: 'error',
      path: ['mechanisms', mechanism.name],
      example,
      message: `The ${page.purpose} of ${mechanism.name} is closed to those who are sent there.\n${describeRequest(example)} ${outcomeText}.`,
      fix: `Open it with a rule: { match: ${page.path}, access: permitAll }.`,
    },
  ];
}

/** A page to which the mechanism sends the anonymous, and at which it would send them there again. */
function redirectLoop(model: PolicyModel, mechanism: Mechanism, page: Endpoint): UnplacedFinding[] {
  const { solver, logic } = model.space;
  const anonymous = model.anonymous();
  for (const chainModel of model.chains.filter(({ chain }) => chain?.mechanisms.includes(mechanism))) {
    for (const entry of chainModel
      .overlapping(toClauses(page.path)[0] as Clause)
      .filter(({ access }) => access !== 'denyAll')) {
      for (const mode of model.modes) {
        const goals = [model.requestsTo(page), anonymous, entry.matches(mode), logic.not(entry.admits())];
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
            message: `The ${page.purpose} of ${mechanism.name} itself needs a login, by ${describeEntry(model.compiled, entry, entry.path)}.\n${request} → log in → ${request} → …`,
            fix: `Put a rule above it: { match: ${page.path}, access: permitAll }.`,
          },
        ];
      }
    }
  }
  return [];
}
