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

export type { Caller, Gate, GateOptions, Policy } from '../../index.js';

/** A gate for tests, which accepts made-up callers in place of real credentials. */
export interface TestGate extends Gate {
  /**
   * Returns the headers that make a request come from this caller. They mean nothing to any other gate. By default the
   * caller is named `test`, has no roles, and comes through the chain's first mechanism.
   *
   * @example
   * ```ts
   * import { createTestGate } from 'gatechain/testing';
   *
   * const testGate = await createTestGate('gatechain.yaml');
   * await testGate.decide({ method: 'GET', url: '/admin', headers: testGate.as({ roles: ['ADMIN'] }) });
   * ```
   */
  as(caller?: Caller): Record<string, string>;
}

const TEST_HEADER = 'x-gatechain-test';

/**
 * Creates a gate with the real rules and filters of a policy or a policy file. Its mechanisms are not started, so it
 * needs no provider and no secret. By default it logs nothing.
 *
 * @example
 * ```ts
 * import { createTestGate } from 'gatechain/testing';
 *
 * const testGate = await createTestGate('gatechain.yaml');
 * const headers = testGate.as({ name: 'ann', roles: ['ADMIN'] });
 * await fetch('http://localhost:3000/admin', { headers });
 * ```
 */
export async function createTestGate(source: Policy | string | URL, options: GateOptions = {}): Promise<TestGate> {
  const isFile = typeof source === 'string' || source instanceof URL;
  const policy = isFile ? await loadOffline(source) : source;
  if (!isFile) validate(policySchema, { data: policy, findings: [] }, false);
  const callersByToken = new Map<string, Caller>();

  const standIn = (mechanism: Mechanism): Mechanism => ({
    ...mechanism,
    isStandIn: true,
    serve: async () => ({
      code: 'forbidden',
      reason: 'a test gate has no login',
      detail: 'A test gate has no login. Use gate.as(...).',
    }),
    // The test header counts as sent by the browser itself if the real credential is, so that CSRF applies as in production.
    credentialSources: [
      {
        ...headerSource(TEST_HEADER),
        ambient: mechanism.credentialSources.length > 0 && mechanism.credentialSources.every(({ ambient }) => ambient),
      },
      ...mechanism.credentialSources,
    ],
    authenticate(credential) {
      const caller = callersByToken.get(credential);
      if (caller === undefined) return rejected('a test gate accepts only the headers of its own as(...)');
      const principal = assumedPrincipal(
        { ...caller, name: caller.name ?? 'test' },
        mechanism,
        engineOf(gate).current.plan.impliedRoles,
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
      callersByToken.set(token, caller);
      return { [TEST_HEADER]: token };
    },
  });
}
