import type { Endpoint } from '../../contracts/endpoint.js';
import { cached } from '../../util/memoize.js';
import { describeCaller } from '../describe.js';
import { admittedAt, reachOf, type ServedEndpoint, sentTo, servedEndpoints } from '../model/endpoints.js';
import { toCaller } from '../model/examples.js';
import type { PolicyModel } from '../model/policy-model.js';
import { FALSE, type Formula } from '../solver/logic.js';
import { lazily } from '../solver/solver.js';
import { type Change, orUndecided, type PolicyVersions, replayBoth, toChange } from './change.js';

/** The endpoints of one policy that have the same mechanism, method and purpose, across its chains. */
interface EndpointGroup {
  readonly mechanism: string;
  readonly endpoint: Endpoint;
  readonly served: ServedEndpoint[];
}

/** Groups endpoints under a key that is the same in both policies. A new mechanism is left out, since adding it is reported as one change. */
function groupsOf(model: PolicyModel): Map<string, EndpointGroup> {
  const ids = new Map(model.mechanismRefs.map(({ name, id }) => [name, id]));
  const keyOf = (name: string, { method, purpose, isShared }: Endpoint): string =>
    `${method} ${purpose} ${isShared ? '' : ids.get(name)}`;
  const groups = new Map<string, EndpointGroup>();
  for (const { name, endpoints = [] } of model.compiled.plan.mechanisms.filter(({ name }) => ids.has(name))) {
    for (const endpoint of endpoints.filter(({ servedBy, offersChoice }) => servedBy === 'mechanism' && !offersChoice))
      cached(groups, keyOf(name, endpoint), () => ({ mechanism: name, endpoint, served: [] }));
  }
  for (const served of servedEndpoints(model)) {
    if (ids.has(served.mechanism.name)) groups.get(keyOf(served.mechanism.name, served.endpoint))?.served.push(served);
  }
  return groups;
}

/** The formulas that are compared for an endpoint. For impersonation, `access` is also compared alone, since the gate checks it again on each later request. */
const COMPARED_FORMULAS = {
  uses: (model: PolicyModel, served: ServedEndpoint): Formula =>
    model.space.logic.and([reachOf(model, served), admittedAt(model, served, served.endpoint.access)]),
  access: (model: PolicyModel, served: ServedEndpoint): Formula =>
    served.endpoint.targets ? admittedAt(model, served, served.endpoint.access) : FALSE,
  targets: (model: PolicyModel, served: ServedEndpoint): Formula =>
    served.endpoint.targets ? admittedAt(model, served, served.endpoint.targets) : FALSE,
};

/** Changes in who can use the mechanisms' own endpoints, at most one of each kind per mechanism, followed by former endpoints that now reach the application. */
export function endpointChanges(versions: PolicyVersions): Change[] {
  const { older, newer } = versions;
  const [before, after] = [groupsOf(older), groupsOf(newer)];
  const changes = new Map<string, Change>();
  const weight = ([, { endpoint }]: [string, EndpointGroup]): number => (endpoint.grantsAccess ? 0 : 1);
  for (const [key, group] of [...new Map([...before, ...after])].sort((a, b) => weight(a) - weight(b))) {
    const [was, is] = [before.get(key), after.get(key)];
    // An added or removed endpoint is skipped unless it grants access: the setting that caused it is reported separately.
    if (!(was && is) && !group.endpoint.grantsAccess) continue;
    const found = orUndecided(
      versions,
      () => `the ${group.endpoint.purpose} of ${group.mechanism}`,
      () => [
        ...compareAccess(versions, 'widened', was, is),
        ...compareAccess(versions, 'narrowed', is, was),
        ...comparePaths(versions, was, is),
      ],
    );
    for (const change of found) cached(changes, `${change.kind} ${group.mechanism}`, () => change);
  }
  return [...changes.values(), ...formerEndpointChanges(versions)];
}

function compareAccess(
  versions: PolicyVersions,
  kind: 'widened' | 'narrowed',
  from: EndpointGroup | undefined,
  to: EndpointGroup | undefined,
): Change[] {
  const [refusing, passing] = kind === 'widened' ? [versions.older, versions.newer] : [versions.newer, versions.older];
  const { logic, solver, unknowns } = passing.space;
  for (const [question, ask] of Object.entries(COMPARED_FORMULAS)) {
    const had = logic.or(from?.served.map((served) => ask(refusing, served)) ?? []);
    for (const served of to?.served ?? []) {
      const goals = [logic.without(ask(passing, served), had)];
      const found = solver.find(goals);
      if (found === undefined) continue;
      const isTarget = question === 'targets';
      const request = (isTarget && solver.find([COMPARED_FORMULAS.uses(passing, served)])) || found;
      const what = `the ${served.endpoint.purpose} of ${served.mechanism.name}`;
      const tense = kind === 'widened' ? 'now' : 'no longer';
      const effect = isTarget
        ? `${tense} leads to ${describeCaller(toCaller(passing, found))}`
        : `is ${tense} open to this caller`;
      const replays = replayBoth(versions, sentTo(passing, request, served.endpoint));
      return unknowns.dependsOnFunction(goals)
        ? [toChange('undecided', `A function in the policy decides whether ${what} ${effect}.`, replays)]
        : [toChange(kind, `T${what.slice(1)} ${effect}.`, replays)];
    }
  }
  return [];
}

function comparePaths(
  versions: PolicyVersions,
  was: EndpointGroup | undefined,
  is: EndpointGroup | undefined,
): Change[] {
  const { newer } = versions;
  const { solver, unknowns } = newer.space;
  const oldPaths = new Set(was?.served.map(({ endpoint }) => endpoint.path));
  for (const served of is?.served.filter(({ endpoint }) => oldPaths.size > 0 && !oldPaths.has(endpoint.path)) ?? []) {
    const uses = COMPARED_FORMULAS.uses(newer, served);
    const witness = solver.find([uses]);
    if (witness === undefined) continue;
    const dependsOnFunction =
      unknowns.dependsOnFunction([uses]) ||
      [served, ...(was?.served ?? [])].some(({ chainModel }) =>
        chainModel.chain?.before.some(({ headers }) => headers.opaque),
      );
    const { purpose, path } = served.endpoint;
    const message = `The ${purpose} of ${served.mechanism.name} has moved to ${path}${dependsOnFunction ? ', which a function may treat differently' : ''}.`;
    return [
      toChange(
        dependsOnFunction ? 'undecided' : 'changed',
        message,
        replayBoth(versions, sentTo(newer, witness, served.endpoint)),
      ),
    ];
  }
  return [];
}

/** Requests that a mechanism used to answer, and that the rules now pass on to the application. */
function formerEndpointChanges(versions: PolicyVersions): Change[] {
  const { older, newer } = versions;
  const keyOf = (model: PolicyModel, served: ServedEndpoint): string =>
    `${served.endpoint.method} ${served.endpoint.path} ${reachOf(model, served).id}`;
  const kept = new Set(servedEndpoints(newer).map((served) => keyOf(newer, served)));
  const renamed = new Set(newer.mechanismRefs.flatMap(({ id, name }) => (id === name ? [] : id)));
  const changes = new Map<string, Change[]>();
  for (const served of servedEndpoints(older)) {
    const { chainModel, endpoint, mechanism } = served;
    // A default path contains the mechanism's name, so a rename moves it. A rename alone must not fail the diff.
    const { loginPath, callbackPath } = older.compiled.policy.mechanisms?.[mechanism.name] ?? {};
    const hasPathFromOldName =
      renamed.has(mechanism.name) && mechanism.provider && !endpoint.isShared && !loginPath && !callbackPath;
    if (hasPathFromOldName || kept.has(keyOf(older, served)) || changes.get(mechanism.name)?.length) continue;
    const what = `the ${endpoint.purpose} of ${mechanism.name}`;
    const find = (): Change[] => {
      const witness = newer.space.solver.find(
        [older.requestsTo(endpoint)],
        [lazily(chainModel.handles()), newer.passesGate()],
      );
      if (witness === undefined) return [];
      const replays = replayBoth(versions, witness);
      const kind = replays.after.assumed ? 'undecided' : 'widened';
      return [
        toChange(
          kind,
          `It was ${what}, and ${kind === 'widened' ? 'now reaches' : 'may now reach'} the application.`,
          replays,
        ),
      ];
    };
    changes.set(
      mechanism.name,
      orUndecided(versions, () => what, find),
    );
  }
  return [...changes.values()].flat();
}
