import { randomUUID } from 'node:crypto';
import { ABSENT, rejected } from '../../contracts/attempt.js';
import { headerSource } from '../../contracts/credential-sources.js';
import { engineOf } from '../../gate/engine.js';
import { type Gate, type GateOptions, openGate } from '../../gate/gate.js';
import { loadOffline } from '../../gate/load.js';
import { type Policy, policySchema } from '../../gate/policy.js';
import { assumedPrincipal, type Caller } from '../../pipeline/explain.js';
import type { Mechanism } from '../../pipeline/plan.js';
import { validate } from '../../policy/validate.js';
import { didYouMean } from '../../util/did-you-mean.js';

export interface TestGate extends Gate {
  /** The headers with which a request comes from this caller. They mean nothing to any other gate. */
  as(caller?: Caller): Record<string, string>;
}

const HEADER = 'x-gatechain-test';

/** A gate with the policy's rules and filters, whose mechanisms are not started: it needs no provider and no secret. */
export async function createTestGate(source: Policy | string | URL, options: GateOptions = {}): Promise<TestGate> {
  const isFile = typeof source === 'string' || source instanceof URL;
  const policy = isFile ? await loadOffline(source) : source;
  if (!isFile) validate(policySchema, { data: policy, faults: [] }, false);
  const callers = new Map<string, Caller>();

  const standIn = (mechanism: Mechanism): Mechanism => ({
    ...mechanism,
    isStandIn: true,
    serve: async () => ({
      code: 'forbidden',
      reason: 'a test gate has no login',
      detail: 'A test gate has no login. Use gate.as(...).',
    }),
    // As ambient as the real credential, so that CSRF applies as it would.
    credentialSources: [
      {
        ...headerSource(HEADER),
        ambient: mechanism.credentialSources.length > 0 && mechanism.credentialSources.every(({ ambient }) => ambient),
      },
      ...mechanism.credentialSources,
    ],
    authenticate(credential) {
      const caller = callers.get(credential);
      if (caller === undefined) return rejected('a test gate accepts only the headers of its own as(...)');
      const principal = assumedPrincipal(
        { ...caller, name: caller.name ?? 'test' },
        mechanism,
        engineOf(gate).current.plan.implied,
      );
      return principal ? { kind: 'accepted', principal } : ABSENT;
    },
  });
  const standIns = (mechanisms: ReadonlyMap<string, Mechanism>): Map<string, Mechanism> =>
    new Map(Array.from(mechanisms, ([name, mechanism]) => [name, standIn(mechanism)]));
  const gate: Gate = await openGate(policy, { logger: false, ...options, standIns });

  return Object.assign(gate, {
    as(caller: Caller = {}) {
      const names = Object.keys(engineOf(gate).current.policy.mechanisms ?? {});
      if (caller.via !== undefined && !names.includes(caller.via))
        throw new TypeError(`The policy has no mechanism "${caller.via}".${didYouMean(caller.via, names)}`);
      const token = randomUUID();
      callers.set(token, caller);
      return { [HEADER]: token };
    },
  });
}
