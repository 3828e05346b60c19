import type { DynamicModule, FactoryProvider, ModuleMetadata } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { ANONYMOUS } from '../../contracts/identity.js';
import { ENGINE, type Engine, engineOf } from '../../gate/engine.js';
import { createGate, type Gate, type GateOptions } from '../../gate/gate.js';
import { loadPolicy } from '../../gate/load.js';
import type { Policy } from '../../gate/policy.js';
import type { Access } from '../../policy/schema/access.js';
import { oldPackageMessage } from '../../util/old-package.js';
import { assertHeadersEditable } from '../core/internals.js';
import { openNodeScope } from '../core/node-request-scope.js';
import { compileRouteCheck } from '../core/route-access.js';
import { useDictionaryMode } from '../express/dictionary-mode.js';
import { type ExpressMiddleware, findRouterProblem } from '../express/internals.js';
import { decideInExpress } from '../express/mount.js';
import { createRequestHook, showsRouteConfig } from '../fastify/mount.js';
import { type HttpAdapter, setFirstRequestHook, whenAdapterIsSet } from './internals.js';
import { common, core } from './packages.js';
import { AccessDeniedFilter, declareAccess, REQUIRE_GATE, RouteGuard, scopeOf, WHOLE_CLASS } from './routes.js';

export type { Access, Gate, GateOptions, Policy, Principal } from '../../index.js';

/** The token with which to inject the gate, or to override it in a test. */
export const GATE: unique symbol = Symbol('GATE');

/** A gate, a policy, or the path of a policy file. */
export type GateSource = Gate | Policy | string;

/** Options of `forRootAsync`: Nest's `imports`, `inject` and `useFactory`, and the options of `createGate`. */
export interface AsyncOptions
  extends GateOptions,
    Pick<ModuleMetadata, 'imports'>,
    Pick<FactoryProvider<GateSource>, 'inject' | 'useFactory'> {}

/** The gates that the module has created, and therefore closes at shutdown. */
const createdGates = new WeakSet<Gate>();

async function toGate(source: GateSource, options: GateOptions): Promise<Gate> {
  if (typeof source === 'object' && source !== null && ENGINE in source) return source as unknown as Gate;
  const gate = await createGate(typeof source === 'string' ? await loadPolicy(source) : (source as Policy), options);
  createdGates.add(gate);
  return gate;
}

function mount(engine: Engine, adapter: HttpAdapter): void {
  if (adapter.getType() === 'fastify') {
    // The platform package pins its own Fastify, so installing a newer Fastify would not help.
    if (!showsRouteConfig(adapter.getInstance()))
      throw new Error(oldPackageMessage('@nestjs/platform-fastify', '10.2.6', '10', 'has a Fastify older than 4.23'));
    setFirstRequestHook(adapter, createRequestHook(adapter.getInstance(), engine, true));
    return;
  }
  if (adapter.getType() !== 'express') throw new Error('GatechainModule runs on Express or on Fastify.');
  assertHeadersEditable();
  const gatechain: ExpressMiddleware = (req, res, next) => {
    useDictionaryMode(req, res);
    decideInExpress(openNodeScope(engine, req, res, true), res, next, gatechain);
  };
  adapter.use(gatechain);
  // After `use`, which makes Express create its router.
  const problem = findRouterProblem(adapter.getInstance());
  if (problem) throw new Error(problem);
}

/** Mounts the gate as soon as there is a server: Nest adds its body parsers before the middleware of any module. */
function mountEarly(gate: Gate, host: HttpAdapterHost): object {
  const engine = engineOf(gate, 'GatechainModule.forRoot');
  return {
    onModuleInit: whenAdapterIsSet(host, (adapter) => mount(engine, adapter)),
    onApplicationShutdown: () => createdGates.has(gate) && gate.close(),
  };
}

/** The global Nest module that applies the gate's policy to every HTTP request, on Express or on Fastify. */
// biome-ignore lint/complexity/noStaticOnlyClass: a Nest module is a class
export class GatechainModule {
  /**
   * Import the result once, in the root module. Given a policy or a file, the module creates the gate with `options`,
   * and closes it at shutdown.
   *
   * @example
   * ```ts
   * import { Module } from '@nestjs/common';
   * import { GatechainModule } from 'gatechain/nest';
   *
   * @Module({ imports: [GatechainModule.forRoot('gatechain.yaml')] })
   * export class AppModule {}
   * ```
   */
  static forRoot(source: GateSource | Promise<GateSource>, options: GateOptions = {}): DynamicModule {
    return GatechainModule.forRootAsync({ ...options, useFactory: () => source });
  }

  /**
   * Like `forRoot`, with a factory that returns the gate, the policy or its file. `imports` and `inject` default to
   * none.
   *
   * @example
   * ```ts
   * import { GatechainModule } from 'gatechain/nest';
   *
   * GatechainModule.forRootAsync({ inject: ['POLICY_FILE'], useFactory: (file: string) => file });
   * ```
   */
  static forRootAsync({ imports = [], inject = [], useFactory, ...options }: AsyncOptions): DynamicModule {
    return {
      module: GatechainModule,
      global: true,
      imports,
      providers: [
        {
          provide: GATE,
          inject,
          useFactory: async (...injected: unknown[]) => toGate(await useFactory(...injected), options),
        },
        { provide: Symbol('mount'), inject: [GATE, core.HttpAdapterHost], useFactory: mountEarly },
        { provide: core.APP_GUARD, useFactory: () => new RouteGuard() },
        { provide: core.APP_FILTER, useFactory: () => new AccessDeniedFilter() },
      ],
      exports: [GATE],
    };
  }
}

/**
 * Declares who may call a handler. On a controller, it covers the handlers that have no `@Allow` of their own. The
 * access can test the route's `params` and the parsed `body`.
 *
 * @example
 * ```ts
 * import { Controller } from '@nestjs/common';
 * import { Allow } from 'gatechain/nest';
 *
 * @Controller('admin')
 * @Allow({ role: 'ADMIN' })
 * export class AdminController {}
 * ```
 */
export function Allow(access: Access): ClassDecorator & MethodDecorator {
  const check = compileRouteCheck(access, '@Allow', 'body');
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    common.UseGuards(REQUIRE_GATE)(target, key as string, descriptor as PropertyDescriptor);
    if (key === undefined) declareAccess((target as { prototype: object }).prototype, WHOLE_CLASS, check);
    else declareAccess(target, key, check);
  };
}

/**
 * A parameter decorator that gives a handler the caller's principal, or the anonymous one where no gate has seen the
 * request. Write it as `me(@CurrentPrincipal() principal: Principal)`, which needs `experimentalDecorators`, or apply
 * it as below.
 *
 * @example
 * ```ts
 * import { CurrentPrincipal, type Principal } from 'gatechain/nest';
 *
 * class UsersController {
 *   me(principal: Principal) {
 *     return principal;
 *   }
 * }
 * CurrentPrincipal()(UsersController.prototype, 'me', 0);
 * ```
 */
export const CurrentPrincipal: () => ParameterDecorator = common.createParamDecorator(
  (_data, context) => scopeOf(context)?.exchange.principal ?? ANONYMOUS,
);
