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
import { levelOf } from './logs.js';
import { loadToServe, type ServeOptions, type Service } from './service.js';

/** The policy's `gateway`, with the addresses that the command has settled. */
export function gatewayOf({ listen, ports = [] }: ServeOptions, { gateway = {} }: Policy): GatewayConfig {
  const left = [...ports];
  const settled = (addresses: OneOrMany<string | number>): (string | number)[] =>
    toArray(addresses).map((address) =>
      parseListen(address).port === 0 ? String(address).replace(/\d+\s*$/, String(left.shift() ?? 0)) : address,
    );
  const [own, { forwardAuth }] = [listen ?? gateway.listen, gateway];
  return {
    ...gateway,
    listen: own === undefined ? undefined : settled(own),
    forwardAuth: forwardAuth && { ...forwardAuth, listen: settled(forwardAuth.listen) },
  };
}

/** A gate and its gateway, in this process. */
export async function startInstance(options: ServeOptions, policy: Policy, logger: Logger): Promise<Service> {
  const gate = await openGate(policy, {
    logger,
    warnings: true,
    defaultStore: DEFAULT_SQLITE_STORE,
    hasSiblings: options.workers !== undefined,
  });
  const engine = engineOf(gate);
  const gateway = await startGateway((next) => gatewayOf(options, next), gate, logger).catch(async (error: unknown) => {
    await gate.close();
    throw error;
  });
  const registry =
    policy.gateway?.management && (await import('../../gateway/metrics.js')).collectMetrics(gate, gateway);
  engine.reloadHooks.add((next) => () => {
    logger.level = levelOf(options, next.policy);
  });
  return {
    urls: gateway.urls,
    checkUrls: gateway.checkUrls,
    reload: (files) =>
      gate.reload(loadToServe(options, files)).then(
        () => 'taken',
        (error: unknown) =>
          error instanceof PolicyError && error.findings.every(({ code }) => code === 'unusable-store')
            ? 'later'
            : 'refused',
      ),
    // A source that dies later is no reason: every instance would lose its traffic at once, public routes included.
    obstacles: async () =>
      [...engine.current.started.lists].flatMap(([name, { hasLoaded }]) =>
        hasLoaded ? [] : `the list ${name} has not been loaded`,
      ),
    metrics: async () => (registry ? [[process.pid, await registry.getMetricsAsJSON()] as const] : []),
    async close() {
      await gateway.close();
      await gate.close();
    },
  };
}
