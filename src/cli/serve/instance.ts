import type { Logger } from 'pino';
import { engineOf } from '../../gate/engine.js';
import { openGate } from '../../gate/gate.js';
import type { Policy } from '../../gate/policy.js';
import { DEFAULT_SQLITE_STORE } from '../../gate/store.js';
import { startGateway } from '../../gateway/gateway.js';
import { PolicyError } from '../../policy/findings.js';
import type { GatewayConfig } from '../../policy/schema/gateway.js';
import { parseListen } from '../../policy/values.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';
import { logLevelOf } from './logs.js';
import { loadToServe, type ServeOptions, type Service } from './service.js';

/** The policy's `gateway`, with `--listen` applied and each port 0 replaced by the port that the primary picked. */
export function gatewayConfigOf({ listen, ports = [] }: ServeOptions, { gateway = {} }: Policy): GatewayConfig {
  const unusedPorts = [...ports];
  const withPorts = (configured: OneOrMany<string | number>): (string | number)[] =>
    toArray(configured).map((address) =>
      parseListen(address).port === 0 ? String(address).replace(/\d+\s*$/, String(unusedPorts.shift() ?? 0)) : address,
    );
  const [addresses, { forwardAuth }] = [listen ?? gateway.listen, gateway];
  return {
    ...gateway,
    listen: addresses === undefined ? undefined : withPorts(addresses),
    forwardAuth: forwardAuth && { ...forwardAuth, listen: withPorts(forwardAuth.listen) },
  };
}

/** Starts a gate and its gateway in this process. */
export async function startInstance(options: ServeOptions, policy: Policy, logger: Logger): Promise<Service> {
  const gate = await openGate(policy, {
    logger,
    warnings: true,
    defaultStore: DEFAULT_SQLITE_STORE,
    hasSiblingWorkers: options.workers !== undefined,
  });
  const engine = engineOf(gate);
  const gateway = await startGateway((next) => gatewayConfigOf(options, next), gate, logger).catch(
    async (error: unknown) => {
      await gate.close();
      throw error;
    },
  );
  const registry =
    policy.gateway?.management && (await import('../../gateway/metrics.js')).collectMetrics(gate, gateway);
  engine.reloadHooks.add((next) => () => {
    logger.level = logLevelOf(options, next.policy);
  });
  return {
    urls: gateway.urls,
    forwardAuthUrls: gateway.forwardAuthUrls,
    reload: (files) =>
      gate.reload(loadToServe(options, files)).then(
        () => 'applied',
        (error: unknown) =>
          error instanceof PolicyError && error.findings.every(({ code }) => code === 'unusable-store')
            ? 'retry'
            : 'refused',
      ),
    // A list whose source fails after it has loaded does not count: every instance would lose its traffic at once,
    // public routes included.
    readinessProblems: async () =>
      [...engine.current.runningParts.lists].flatMap(([name, { hasLoaded }]) =>
        hasLoaded ? [] : `the list ${name} has not been loaded`,
      ),
    metrics: async () => (registry ? [[process.pid, await registry.getMetricsAsJSON()] as const] : []),
    async close() {
      await gateway.close();
      await gate.close();
    },
  };
}
