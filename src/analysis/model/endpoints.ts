import type { Endpoint } from '../../contracts/endpoint.js';
import type { Mechanism } from '../../pipeline/plan.js';
import type { Access } from '../../policy/schema/access.js';
import { type Formula, TRUE, type Witness } from '../solver/logic.js';
import type { ChainModel } from './chain-model.js';
import type { PolicyModel } from './policy-model.js';

/** An endpoint that a mechanism answers in one chain. */
export interface ServedEndpoint {
  readonly chainModel: ChainModel;
  readonly mechanism: Mechanism;
  readonly endpoint: Endpoint;
}

export function servedEndpoints({ chains }: PolicyModel): ServedEndpoint[] {
  return chains.flatMap((chainModel) =>
    Array.from(chainModel.chain?.endpoints?.values() ?? [], ([mechanism, endpoint]) => ({
      chainModel,
      mechanism,
      endpoint,
    })).reverse(),
  );
}

/** The requests that get to the endpoint, as a condition on all but their path and method. So it can be compared after a move. */
export function reachOf(
  { space: { logic, requests } }: PolicyModel,
  { chainModel, endpoint }: ServedEndpoint,
): Formula {
  return logic.assume(chainModel.handles(), (atom) => {
    if (atom.dimension === requests.method) return atom.holds(endpoint.method);
    return atom.dimension === requests.paths.dimension ? atom.holds(endpoint.path) : undefined;
  });
}

/** The callers of the endpoint's own mechanism whom an access of that endpoint admits. Without an access, anyone. */
export function admittedAt(
  model: PolicyModel,
  { chainModel, mechanism }: ServedEndpoint,
  access: Access | undefined,
): Formula {
  const own = chainModel.mechanismRefs.filter(({ name }) => name === mechanism.name);
  return access === undefined ? TRUE : model.admits(access, own, undefined, chainModel);
}

/** The same caller and request, sent to the endpoint. */
export function sentTo({ space: { requests } }: PolicyModel, witness: Witness, { method, path }: Endpoint): Witness {
  return new Map(witness).set(requests.method, method).set(requests.paths.dimension, path);
}
