import type { FastifyInstance, FastifyPluginAsync } from 'fastify';
import { unsupportedVersion } from '../core/setup-checks.js';

// Every use of Fastify's private or undocumented API.

const VERSIONS_TRIED = '5.12';

/**
 * Sets the hidden properties that fastify-plugin would set. Without `skip-override`, Fastify encapsulates the plugin, and its
 * hook guards none of the application's routes. The display name only shows in Fastify's messages.
 */
export function withoutEncapsulation(plugin: FastifyPluginAsync): FastifyPluginAsync {
  return Object.assign(plugin, {
    [Symbol.for('skip-override')]: true,
    [Symbol.for('fastify.display-name')]: 'gatechain',
  });
}

/** Registers an empty plugin that fails the start if Fastify encapsulates it despite `withoutEncapsulation`. */
export function checkEncapsulationIsSkipped(app: FastifyInstance): void {
  void app.register(
    withoutEncapsulation(async (instance) => {
      if (instance === app) return;
      const problem = "it ignores `skip-override`, so the plugin's hook would guard no route";
      throw new Error(unsupportedVersion('Fastify', problem, VERSIONS_TRIED));
    }),
  );
}
